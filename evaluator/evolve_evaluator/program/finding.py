"""This module finds a task's program and evaluator, and lists the files beside them."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from evolve_evaluator.errors import InputError

_PROGRAMS = ("initial_program", "initial")
_EVALUATORS = ("evaluator.py", "evaluate.py", "evaluator/evaluator.py")
"""OpenEvolve, ShinkaEvolve and SkyDiscover each keep the evaluator under one of these names."""
_SKIPPED_SUFFIXES = (".pyc", ".o", ".exe", ".bak", ".orig", ".log")
_SKIPPED_FOLDERS = ("runs", "__pycache__", "node_modules", "openevolve_output")
_MARKS_OF_OTHER_FOLDERS = ("run.db", "pyvenv.cfg", "conda-meta")


def looks_like_a_task(folder: Path) -> bool:
    """Return whether a folder holds a starting program or an evaluator, by their usual names."""
    return bool(_programs_in(folder)) or any((folder / name).is_file() for name in _EVALUATORS)


def holds_a_task(folder: Path) -> bool:
    """Return whether a folder holds both a starting program and an evaluator."""
    return bool(_programs_in(folder)) and any((folder / name).is_file() for name in _EVALUATORS)


def find_program(folder: Path) -> Path | None:
    """Return the starting program in a folder, if it has one. Several are an `InputError`."""
    found = _programs_in(folder)
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise InputError(f"{folder} holds {names}. Name the starting program with --program FILE.")
    return found[0] if found else None


def task_folder(evaluator: Path) -> Path:
    """Return the folder of an evaluator's task, which in SkyDiscover's layout is one level up."""
    folder = evaluator.parent
    return folder.parent if folder.name == "evaluator" and not _programs_in(folder) else folder


def find_evaluator(folder: Path) -> Path:
    """Return the evaluator in a folder, or raise `InputError` if there is none."""
    for name in _EVALUATORS:
        if (folder / name).is_file():
            return folder / name
    raise InputError(
        f"{folder} holds no evaluator.py or evaluate.py. Name the evaluator with --evaluator FILE, "
        "or give --command TEXT."
    )


def _programs_in(folder: Path) -> list[Path]:
    """Return the files in a folder that are named like a starting program."""
    for stem in _PROGRAMS:
        files = [path for path in sorted(folder.glob(f"{stem}.*")) if path.is_file()]
        real = [p for p in files if p.stem == stem and p.suffix.lower() not in _SKIPPED_SUFFIXES]
        if real := [path for path in real if not path.name.endswith("~")]:
            # Python comes first, since a wrapper may have its data in `initial_program.txt`.
            return [path for path in real if path.suffix == ".py"] or real
    return []


def files_in(folder: Path, limit: int) -> dict[str, Path] | None:
    """Return the files in and below a task's folder, by their relative paths.

    Hidden files, runs and Python environments are left out, since they may hold API keys. Return
    None if the folder is clearly more than one task: it has over `limit` files, or it is or
    contains the user's home.
    """
    if Path.home().is_relative_to(folder):
        return None
    files = list(islice(_walk(folder), limit + 1))
    if len(files) > limit:
        return None
    return {path.relative_to(folder).as_posix(): path for path in files}


def _walk(top: Path) -> Iterator[Path]:
    """Yield the task's files and links under `top`, without following links."""
    for here, folders, files in os.walk(top):
        links = [name for name in folders if Path(here, name).is_symlink()]
        folders[:] = sorted(name for name in folders if belongs_to_task(Path(here, name)))
        paths = (Path(here, name) for name in sorted(files + links) if not name.startswith("."))
        yield from (path for path in paths if path.is_symlink() or path.is_file())


def belongs_to_task(folder: Path) -> bool:
    """Return whether a subfolder is the task's: not hidden, a cache, a run or an environment."""
    if folder.name.startswith(".") or folder.name in _SKIPPED_FOLDERS:
        return False
    return not any(os.path.lexists(folder / mark) for mark in _MARKS_OF_OTHER_FOLDERS)
