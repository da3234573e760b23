"""An inventory has a hash for each of a task's files, by which `resume` finds what has changed.

A user goes on working in the task's folder, so a file counts only if it could affect a score.
"""

import ast
import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import translate
from functools import cached_property
from pathlib import Path

import psutil

from evolve.programs.loading.patterns import BACKUP, lies_in
from evolve.workers.source import hash_of
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import read_text
from evolve_evaluator.program.syntax import parse_python

_IGNORED = ""
"""This stands in place of the hash of a file that does not count."""
_SIZE = "size "
_MOST_BYTES_HASHED = 2_000_000_000
"""Beyond this total, the largest of the files that the config does not name go by their size."""
_HASH_BYTES = 8
_ABOUT_THE_PROJECT = re.compile(
    r"(?i)(readme|licen[cs]e|changelog|notes|todo)(\.md|\.rst|\.txt)?|config\.(toml|ya?ml)"
)
"""Such a file counts only if the task has its very name. The stored config rules a run."""
_BY_PRODUCT = re.compile(r"(?i)docs?/.*|.*\.(md|rst|pdf|html|ipynb|log|out|err|diff|patch)")
"""Such a file counts only if the task names it, its folder, or a pattern that matches it."""
_WORD = re.compile(r"[\w.*/-]+")


@dataclass(frozen=True)
class Inventory:
    """An Inventory lists the files in a task's folder, and tells which of them count."""

    defining: Mapping[str, Path]
    """The config names these files, or its scripts import them. They are listed by name."""
    others: Mapping[str, Path]
    scripts: Sequence[Path]
    """These files may name others."""
    commands: Sequence[str]
    """The config has these commands and patterns, which may name files too."""
    written: set[str]
    """Evaluations write to these files and folders."""

    def hashes(self) -> dict[str, str]:
        """Return a hash of each file by its name, which is empty if the file does not count."""
        hashes = dict.fromkeys([*self.others, *self.defining], _IGNORED)
        room = _MOST_BYTES_HASHED
        for size, name in sorted((path.stat().st_size, name) for name, path in self.others.items()):
            if self._counts(name) and self.others[name] not in self._outputs:
                room -= size
                hashes[name] = _hash(self.others[name], by_size=room < 0)
        for name, path in self.defining.items():
            if self._counts(name):
                hashes[name] = _hash(path, by_size=False)
        return {_storable(name): value for name, value in hashes.items()}

    def changes(self, stored: Mapping[str, str], is_copy: bool) -> dict[str, list[str]]:
        """Return the names of the files that were `changed`, `added` and `removed`.

        A run's copy never had the largest files, so it misses only those that something names.
        """
        found: dict[str, list[str]] = {"changed": [], "added": [], "removed": []}
        present = {**self.others, **self.defining}
        files = {_storable(name): (name, path) for name, path in present.items()}
        for key, (name, path) in files.items():
            if stored.get(key) == _IGNORED or not self._counts(name):
                continue
            if key in stored:
                if _hash(path, by_size=stored[key].startswith(_SIZE)) != stored[key]:
                    found["changed"].append(key)
            elif name in self.defining or (self._is_named(name) and path not in self._outputs):
                found["added"].append(key)
        missing = [name for name, value in stored.items() if value and name not in files]
        found["removed"] = [name for name in missing if not is_copy or self._is_named(name)]
        return {how: sorted(names) for how, names in found.items() if names}

    @cached_property
    def _outputs(self) -> set[Path]:
        return _open_files()

    def _counts(self, name: str) -> bool:
        """Return whether a change to a file that the run began with could affect a score."""
        base = name.rpartition("/")[2]
        if BACKUP.fullmatch(base) or "__pycache__/" in name:
            return False
        if name in self.defining:
            return True
        if lies_in(self.others[name], self.written):
            return False
        if _ABOUT_THE_PROJECT.fullmatch(base) or _is_config(self.others[name]):
            return base in self._names
        return not _BY_PRODUCT.fullmatch(name) or self._is_named(name)

    def _is_named(self, name: str) -> bool:
        """Return whether the task names a file, its folder, or a pattern that matches it."""
        return not self._names.isdisjoint(name.split("/")) or bool(self._pattern.fullmatch(name))

    @cached_property
    def _words(self) -> set[str]:
        texts = [*self.commands, *(text for path in self.scripts for text in _texts_in(path))]
        return {word.removeprefix("./").strip("/") for word in _WORD.findall("\n".join(texts))}

    @cached_property
    def _names(self) -> set[str]:
        """Return the last part of each path that the task mentions."""
        return {word.rpartition("/")[2] for word in self._words}

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        """Return an expression for all the task's wildcard patterns, such as `data/*.txt`."""
        patterns = [word for word in self._words if "*" in word and re.search(r"\w", word)]
        either = "|".join(translate(each.replace("**/", "")) for each in patterns)
        return re.compile(f"(?:.*/)?(?:{either})")


def _is_config(path: Path) -> bool:
    return path.name.endswith(".toml") and b"[program]" in path.read_bytes()


def _texts_in(script: Path) -> Iterable[str]:
    """Return the parts of a script that may name files. In Python, comments and names do not."""
    with contextlib.suppress(InputError, SyntaxError):
        text = read_text(script)
        return list(_strings_in(parse_python(text))) if script.suffix == ".py" else [text]
    return []


def _strings_in(tree: ast.Module) -> Iterator[str]:
    nodes = list(ast.walk(tree))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        match node:
            case ast.Constant(value=str(text)) if node not in docstrings:
                yield text


def _open_files() -> set[Path]:
    """Return the files that this command and its pipeline have open, such as a log of `tee`."""
    found: set[Path] = set()
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if os.getpgid(process.pid) == os.getpgrp():
                # Only Linux gives the mode.
                files = [each for each in process.open_files() if getattr(each, "mode", "") != "r"]
                found |= {Path(each.path) for each in files}
    return found


def _hash(path: Path, by_size: bool) -> str:
    return f"{_SIZE}{path.stat().st_size}" if by_size else hash_of(path)[:_HASH_BYTES].hex()


def _storable(name: str) -> str:
    """Return a file's name as valid Unicode, which the system does not promise."""
    return os.fsencode(name).decode(errors="backslashreplace")
