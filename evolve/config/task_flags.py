"""These flags describe a program's task on the command line, in place of a config's keys."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from evolve_evaluator.program.finding import task_folder


@dataclass(frozen=True)
class TaskFlags:
    """TaskFlags name a task's files and commands. Their paths start from the working folder."""

    program: Sequence[str] = ()
    evaluator: str | None = None
    context: Sequence[str] = ()
    check: str | None = None
    command: str | None = None
    cases: Sequence[str] = ()

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def folder(self) -> Path:
        """Return the task's folder, for when no config says where that is."""
        if self.program and not (
            self._has_several or self.context or self.cases or self._has_shell
        ):
            return _absolute(self.program[0]).parent
        named = [*self.program, *self.context, *self.cases, *filter(None, [self.evaluator])]
        folders = [_folder_of(_absolute(path)) for path in named]
        # A command is written as it would be typed here.
        if not folders or (self._has_shell and all(x.is_relative_to(Path.cwd()) for x in folders)):
            return Path.cwd()
        if self.evaluator and not self.program:
            return task_folder(_absolute(self.evaluator))
        return Path(os.path.commonpath(folders))

    def settings(self, folder: Path) -> dict[str, Any]:
        """Return what the flags set in the `[program]` section of a task in `folder`."""

        def patterns(paths: Sequence[str]) -> list[str]:
            return [os.path.relpath(_absolute(path), folder) for path in paths]

        changes: dict[str, Any] = {}
        if self._has_several:
            changes |= {"files": patterns(self.program), "file": None}
        elif self.program:
            changes |= {"file": str(_absolute(self.program[0])), "files": []}
        if self.evaluator:
            changes |= {"evaluator": str(_absolute(self.evaluator)), "command": None, "judge": None}
        if self.command:
            changes |= {"command": self.command, "evaluator": changes.get("evaluator")}
        lists = {"context": patterns(self.context), "cases": patterns(self.cases)}
        return changes | {key: x for key, x in (lists | {"check": self.check}).items() if x}

    @property
    def _has_several(self) -> bool:
        """Return whether `--program` is given more than once, or with a wildcard."""
        is_pattern = [glob.has_magic(path) and not Path(path).exists() for path in self.program]
        return len(self.program) > 1 or any(is_pattern)

    @property
    def _has_shell(self) -> bool:
        return bool(self.command or self.check)


def _absolute(path: str) -> Path:
    return Path(path).expanduser().resolve()


def _folder_of(pattern: Path) -> Path:
    """Return the lowest folder that holds all that an absolute pattern can match."""
    if pattern.exists():
        return pattern.parent
    return Path(*takewhile(lambda part: not glob.has_magic(part), pattern.parent.parts))
