"""This module finds the files that the patterns and commands of a `[program]` section name."""

import contextlib
import difflib
import os
import re
import shlex
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

from evolve_evaluator.errors import InputError
from evolve_evaluator.program.finding import belongs_to_task
from evolve_evaluator.program.settings import ProgramSettings
from evolve_evaluator.program.task import Case, CaseSets

BACKUP = re.compile(r".*(~|\.bak|\.orig|\.sw[op])|#.*#|\.#.*|\.DS_Store")
"""Editors and file managers leave files of these names."""
_WILDCARD = re.compile(r"[*?[]")
_CHECKER = re.compile(r"(^|/)(tests?|conftest|bench(marks?)?)([_./]|$)|_(test|bench)\.\w+$")
_MISSPELT = 0.85
_CASE_KEYS = ("cases", "validation_cases", "test_cases")
_MOST_PROGRAM_FILES = 2000
_SNIFFED_BYTES = 1000


def program_paths(settings: ProgramSettings, folder: Path) -> list[str]:
    """Return the relative paths of the files that may change. None of them need exist yet."""
    if settings.file:
        if Path(settings.file).is_dir():
            raise InputError(
                f"{settings.file} is a folder. Name its files by a pattern, as in "
                f"--program '{Path(settings.file).name}/**/*.py'."
            )
        _refuse_a_misspelling(Path(settings.file))
        return [inside(folder, settings.file, "program.file")]
    is_new = [not (_WILDCARD.search(each) or (folder / each).exists()) for each in settings.files]
    if all(is_new):
        for each in settings.files:
            _refuse_a_misspelling(folder / each)
        return list(dict.fromkeys(inside(folder, each, "program.files") for each in settings.files))
    # A wildcard does not take what the config names for another purpose.
    taken = {*_plain_paths(settings.context, folder), *_plain_paths([settings.evaluator], folder)}
    if twice := taken & _plain_paths(settings.files, folder):
        raise InputError(
            f"program.files lists {min(twice)}, which as context or evaluator may not change. "
            "Name it only once."
        )
    matched = _files(settings.files, folder, "program.files")
    taken |= _checkers(matched, settings, folder)
    paths = [name for name in matched if name not in taken]
    if not paths:
        raise InputError("program.files matches only files that check or score the program.")
    if len(paths) > _MOST_PROGRAM_FILES:
        raise InputError(
            f"program.files matches {len(paths):,} files. Narrow it to {_MOST_PROGRAM_FILES:,}."
        )
    return paths


def _checkers(matched: Sequence[str], settings: ProgramSettings, folder: Path) -> set[str]:
    """Return the tests, benchmarks and judges that only a wildcard has matched.

    A model that could change those would have no need to improve the program.
    """
    judging = settings.model_copy(update={"command": None, "build": None})
    found = set(named_in_commands(judging, folder))
    if not any(_CHECKER.search(pattern) for pattern in settings.files):
        found |= {name for name in matched if _CHECKER.search(name)}
    return found - _plain_paths(settings.files, folder)


def _refuse_a_misspelling(path: Path) -> None:
    """Raise an `InputError` if a file is missing, and one of almost the same name is there."""
    if path.exists() or not path.parent.is_dir():
        return
    beside = [each.name for each in path.parent.iterdir() if each.suffix == path.suffix]
    if close := difflib.get_close_matches(path.name, beside, 1, _MISSPELT):
        raise InputError(
            f"There is no {path}; did you mean {close[0]}? To have a model write it, first make "
            "an empty file of that name."
        )


def context_paths(settings: ProgramSettings, folder: Path, program: Sequence[str]) -> list[str]:
    """Return the relative paths of the files that are only shown, beside the `program`'s own."""
    paths = _files(settings.context, folder, "program.context")
    return [name for name in paths if name not in program]


def case_sets(settings: ProgramSettings, folder: Path, hidden: Container[str]) -> CaseSets:
    """Return the files or folders that are the task's cases. A plain folder means its entries.

    A `hidden` path is no case, so that answers may lie beside their inputs.
    """
    sets = []
    keys: dict[str, str] = {}
    for key in _CASE_KEYS:
        patterns = [
            f"{each}/*" if (folder / each).is_dir() else each for each in getattr(settings, key)
        ]
        found = _matches(patterns, folder, f"program.{key}")
        names = [name for name in found if name not in hidden]
        if found and not names:
            raise InputError(
                f"program.hidden matches all of program.{key}, such as {found[0]}. Narrow it, "
                "since a case is hidden anyway until it is run."
            )
        for name, real in zip(names, real_paths(folder / name for name in names), strict=True):
            if (first := keys.setdefault(real, key)) != key:
                raise InputError(
                    f"{name} is among both program.{first} and program.{key}. "
                    "Narrow one pattern, so that unseen cases stay unseen."
                )
        sets.append([Case(name) for name in names])
    return CaseSets(*sets)


def hidden_paths(settings: ProgramSettings, folder: Path) -> list[str]:
    """Return the relative paths of the files and folders that `program.hidden` matches."""
    names = _matches(settings.hidden, folder, "program.hidden")
    for name in names:
        if (folder / name).is_dir() and not any(map(Path.is_file, (folder / name).rglob("*"))):
            raise InputError(f"program.hidden: the folder {name} holds no file.")
    return names


def refuse_overlap(shown: Iterable[str], unseen: Iterable[str], folder: Path, key: str) -> None:
    """Raise an `InputError` if a file that programs or models see is among the `unseen` paths."""
    closed = set(real_paths(folder / name for name in unseen))
    for name in shown if closed else ():
        if lies_in((folder / name).resolve(), closed):
            raise InputError(
                f"{key} takes in {name}, which is a file of the program, its context or its "
                "evaluator, and so cannot be kept from it. Narrow one of the patterns."
            )


def lies_in(path: str | Path, places: set[str]) -> bool:
    """Return whether an absolute path is one of the `places`, or lies below one."""
    text = str(path)
    while text and text not in places:
        text = text.rpartition("/")[0]
    return bool(text)


def real_paths(paths: Iterable[Path]) -> Iterator[str]:
    """Yield each path with its links resolved. This is quick for many files in few folders."""
    real_folder = cache(os.path.realpath)
    for path in paths:
        above, _, name = str(path).rpartition("/")
        if path.is_symlink():
            yield os.path.realpath(path)
        else:
            yield f"{real_folder(above or '/').rstrip('/')}/{name}"


def named_in_commands(settings: ProgramSettings, folder: Path) -> Iterator[str]:
    """Yield the relative paths of the text files that the task's commands name, such as scripts."""
    for command in filter(None, (settings.build, settings.check, settings.command, settings.judge)):
        with contextlib.suppress(ValueError):
            words = list(shlex.shlex(command, posix=True, punctuation_chars=True))
            # What a command writes to is no part of the task.
            words = [word for before, word in pairwise(["", *words]) if not before.endswith(">")]
            for word in [*words, "Makefile"] if "make" in words else words:
                with contextlib.suppress(InputError, OSError):
                    name = inside(folder, word, "")
                    with (folder / name).open("rb") as file:
                        if b"\0" not in file.read(_SNIFFED_BYTES) and _is_shown(name, folder, ()):
                            yield name


def inside(folder: Path, path: str | Path, key: str) -> str:
    """Return where a path really lies in `folder`, or raise an `InputError` that names `key`."""
    real, top = (folder / path).resolve(), folder.resolve()
    if top not in real.parents:
        raise InputError(
            f"{key}: {path} lies outside the task's folder, {folder}. Move it there, or set "
            "program.folder to one that holds it."
        )
    return real.relative_to(top).as_posix()


def _plain_paths(patterns: Sequence[str | None], folder: Path) -> set[str]:
    """Return the relative paths of those patterns that name an existing file outright."""
    named = [each for each in patterns if each and (folder / each).is_file()]
    return {inside(folder, each, "[program]") for each in named}


def _files(patterns: Sequence[str], folder: Path, key: str) -> list[str]:
    """Return the relative paths of the files, not the folders, that the patterns match."""
    files: list[str] = []
    for pattern in patterns:
        matches = _matches([pattern], folder, key)
        found = [inside(folder, name, key) for name in matches if (folder / name).is_file()]
        if not found:
            raise InputError(
                f"{key}: {pattern!r} matches only folders. For the files in one, write "
                f"{pattern.rstrip('/*')}/**/*.py or the like."
            )
        files += found
    return list(dict.fromkeys(files))


def _matches(patterns: Sequence[str], folder: Path, key: str) -> list[str]:
    """Return the relative paths that the patterns match. Each must match something.

    A link keeps its own name, under which a copy of the task has a plain file.
    """
    names: list[str] = []
    for pattern in patterns:
        relative = _as_written(folder, pattern, key)
        if (folder / relative).exists():
            names.append(relative)
            continue
        try:
            found = [path.relative_to(folder).as_posix() for path in folder.glob(relative)]
        except ValueError as error:
            raise InputError(f"{key}: {pattern!r}: {error}.") from None
        spelled_out = relative.split("/")
        found = sorted(name for name in found if _is_shown(name, folder, spelled_out))
        if not found:
            raise InputError(f"{key}: nothing in {folder} matches {pattern!r}.")
        top = {str(folder.resolve())}
        for name, real in zip(found, real_paths(folder / name for name in found), strict=True):
            names.append(name if lies_in(real, top) and name != "." else inside(folder, name, key))
    return list(dict.fromkeys(names))


def _as_written(folder: Path, path: str, key: str) -> str:
    """Return a path that really lies in `folder`, from there and with its links unresolved."""
    real = inside(folder, path, key)
    return real if Path(path).is_absolute() or ".." in path.split("/") else Path(path).as_posix()


def _is_shown(name: str, folder: Path, spelled_out: Sequence[str]) -> bool:
    """Return whether a wildcard may match a path: no dot file, backup, run or environment."""
    path = folder
    for part in name.split("/"):
        path = path / part
        if part in spelled_out:
            continue
        if part.startswith(".") or (path.is_dir() and not belongs_to_task(path)):
            return False
        if BACKUP.fullmatch(part) and not any(map(BACKUP.fullmatch, spelled_out)):
            return False
    return True
