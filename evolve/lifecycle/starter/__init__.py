"""The files that `evolve init` writes."""

import shutil
from pathlib import Path

from evolve.config.shipped import shipped
from evolve_evaluator.errors import InputError


def write_starter(folder: Path) -> list[Path]:
    here = Path(__file__).parent
    sources = {folder / name: here / name for name in ("config.toml", "problem.py")}
    sources |= {folder / "prompts" / p.name: p for p in sorted(shipped("prompts").glob("*.j2"))}
    if taken := [path for path in sources if path.exists()]:
        raise InputError(f"{taken[0]} exists already. Give a new folder.")
    try:
        (folder / "prompts").mkdir(parents=True, exist_ok=True)
        for path, source in sources.items():
            shutil.copyfile(source, path)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return list(sources)
