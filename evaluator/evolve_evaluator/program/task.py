"""A task's files: finding its program and its evaluator, and listing what lies beside them."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from evolve_evaluator.errors import InputError

MAX_FILES = 2000
_PROGRAMS = ("initial_program", "initial")
_EVALUATORS = ("evaluator.py", "evaluate.py")
_NOT_PROGRAMS = (".pyc", ".o", ".exe", ".bak", ".orig", ".log")
_NOT_THE_TASKS = ("runs", "__pycache__", "node_modules", "openevolve_output")
_MARKS_OF_OTHER_FOLDERS = ("run.db", "pyvenv.cfg", "conda-meta")


def looks_like_a_task(folder: Path) -> bool:
    return bool(_programs_in(folder)) or any((folder / name).is_file() for name in _EVALUATORS)


def find_program(folder: Path) -> Path:
    found = _programs_in(folder)
    if len(found) != 1:
        names = " and ".join(path.name for path in found) or "no initial_program.* or initial.*"
        raise InputError(f"{folder} holds {names}. Name the starting program with --program FILE.")
    return found[0]


def find_evaluator(folder: Path) -> Path:
    for name in _EVALUATORS:
        if (folder / name).is_file():
            return folder / name
    raise InputError(
        f"{folder} holds no evaluator.py or evaluate.py. Name the evaluator with --evaluator FILE."
    )


def _programs_in(folder: Path) -> list[Path]:
    for stem in _PROGRAMS:
        files = [path for path in sorted(folder.glob(f"{stem}.*")) if path.is_file()]
        real = [p for p in files if p.stem == stem and p.suffix.lower() not in _NOT_PROGRAMS]
        if real := [path for path in real if not path.name.endswith("~")]:
            # Such as a wrapper in Python beside its data, in `initial_program.txt`.
            return [path for path in real if path.suffix == ".py"] or real
    return []


def files_beside(evaluator: Path) -> dict[str, Path] | None:
    """The task's files, by relative name. None, if its folder is plainly not the task's alone.

    Hidden files, runs and Python environments are left out: they are where keys lie.
    """
    folder = evaluator.parent
    if Path.home().is_relative_to(folder):
        return None
    files = list(islice(_walk(folder), MAX_FILES + 1))
    return None if len(files) > MAX_FILES else {p.relative_to(folder).as_posix(): p for p in files}


def _walk(top: Path) -> Iterator[Path]:
    for here, folders, files in os.walk(top):
        links = [name for name in folders if Path(here, name).is_symlink()]
        folders[:] = sorted(name for name in folders if _is_the_tasks(Path(here, name)))
        paths = (Path(here, name) for name in sorted(files + links) if not name.startswith("."))
        yield from (path for path in paths if path.is_symlink() or path.is_file())


def _is_the_tasks(folder: Path) -> bool:
    if folder.name.startswith(".") or folder.name in _NOT_THE_TASKS:
        return False
    return not any(os.path.lexists(folder / mark) for mark in _MARKS_OF_OTHER_FOLDERS)
