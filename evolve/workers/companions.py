"""This module finds the files that a user's code needs: listed, imported or named in it."""

import ast
import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import read_text

# Files such as .json and .txt are left out: they may hold a key, and a run's folder must not.
_DATA_SUFFIXES = (".csv", ".tsv", ".dat", ".npy", ".npz", ".mat", ".h5", ".parquet", ".xlsx")
_MAX_BYTES = 50_000_000


def declared_files(folder: Path, patterns: Iterable[str]) -> dict[str, Path]:
    """Return the files in `folder` that the config's `files` patterns match, by relative name."""
    files: dict[str, Path] = {}
    for pattern in patterns:
        if Path(pattern).anchor or ".." in Path(pattern).parts or pattern in ("", "."):
            raise InputError(f"files: {pattern!r} must lie inside {folder}.")
        matches = sorted(path for path in folder.glob(pattern) if path.is_file())
        if not matches:
            raise InputError(f"files: no file in {folder} matches {pattern!r}.")
        files |= {path.relative_to(folder).as_posix(): path for path in matches}
    return files


def companions_of(files: Iterable[Path], folder: Path) -> dict[str, Path]:
    """Return the modules and data files in `folder` that `files` use, by relative name.

    Imports are followed through the modules that are found. A file that would take the total past
    `_MAX_BYTES` is left out.
    """
    found = list(files)
    given = len(found)
    room = _MAX_BYTES
    # The list grows during the loop, so each module that is found is searched in turn.
    for script in found:
        if script.suffix.lower() != ".py":
            continue
        for path in _mentioned_paths(script, folder):
            with contextlib.suppress(OSError, ValueError):
                if path not in found and path.is_file() and path.stat().st_size <= room:
                    found.append(path)
                    room -= path.stat().st_size
    return {path.relative_to(folder).as_posix(): path for path in found[given:]}


def _mentioned_paths(script: Path, folder: Path) -> Iterator[Path]:
    """Yield the paths in `folder` that a script's imports and strings may refer to."""
    try:
        tree = ast.parse(read_text(script))
    except (InputError, SyntaxError, RecursionError):
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                for alias in names:
                    yield from _module_files(alias.name, folder)
            case ast.ImportFrom(module=str(name), level=0):
                yield from _module_files(name, folder)
            case ast.Constant(value=str(text)) if Path(text).suffix.lower() in _DATA_SUFFIXES:
                if not Path(text).anchor and ".." not in Path(text).parts:
                    yield folder / text


def _module_files(name: str, folder: Path) -> Iterator[Path]:
    """Yield the paths in `folder` that may hold the top-level module or package of an import."""
    top = name.partition(".")[0]
    yield folder / f"{top}.py"
    yield from sorted(folder.glob(f"{top}/**/*.py"))
