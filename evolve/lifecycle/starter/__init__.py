"""This package holds the example files that `evolve init` writes."""

import shutil
from pathlib import Path

from evolve.config.shipped import shipped_folder
from evolve_evaluator.errors import InputError


def write_starter(folder: Path, program: bool) -> list[Path]:
    """Copy an example and its prompt templates into `folder`, and return the new files.

    The example is a program's task if `program` is true, and else a formula's problem.
    """
    example = Path(__file__).parent / ("program" if program else "formula")
    templates = sorted(shipped_folder("prompts").glob("*.j2"))
    sources = {folder / path.name: path for path in sorted(example.glob("*.*"))}
    sources |= {
        folder / "prompts" / p.name: p
        for p in templates
        if p.name.startswith("program_") == program
    }
    if taken := [path for path in sources if path.exists()]:
        raise InputError(f"{taken[0]} exists already. Give a new folder.")
    try:
        (folder / "prompts").mkdir(parents=True, exist_ok=True)
        for path, source in sources.items():
            shutil.copyfile(source, path)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return list(sources)
