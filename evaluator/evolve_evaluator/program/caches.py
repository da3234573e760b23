"""This module lets each evaluation begin with the caches that the user's own start has filled.

Compilers and JITs keep theirs in the home's `.cache`. What any other program writes there is undone
like all else, since it could change a later program's result.
"""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from evolve_evaluator.program.forking import CACHE, Launcher
from evolve_evaluator.program.plan import Plan
from evolve_evaluator.program.workspace.view import View

_WORD = re.compile(r"\w+")
_SETS_GLOBALS = ("global", "globals")


class Caches:
    """Caches notices when a task first writes a cache, and adds the start's to each home."""

    def __init__(self, plan: Plan, launchers: Sequence[Launcher]) -> None:
        """Look after the homes of these launchers. A judge's cache stays the judge's alone."""
        self._plan = plan
        self._homes = {each.views[1].folder: each for each in launchers}
        self._is_looking = True
        self._has_news = False

    def look(self) -> None:
        """Note whether the evaluation that has just ended is the first to leave a cache."""
        if self._is_looking and any(map(_has_cache, self._homes)):
            self._is_looking, self._has_news = False, True

    def take_news(self) -> bool:
        """Return true once, after the first evaluation that has left a cache."""
        has_news, self._has_news = self._has_news, False
        return has_news

    def save(self) -> None:
        """Copy each home's cache into a new snapshot. Only the start may have run there."""
        for home in filter(_has_cache, self._homes):
            snapshot = _snapshot_of(home)
            shutil.copytree(self._plan.home_snapshot, snapshot, symlinks=True)
            try:
                shutil.copytree(home / CACHE, snapshot / CACHE, symlinks=True, ignore=_special)
            except shutil.Error:
                # A part of a cache may be worse than none.
                shutil.rmtree(snapshot / CACHE, ignore_errors=True)
            if compiled := list(snapshot.glob(f"{CACHE}/numba/*/*.nb[ic]")):
                stale = _modules_that_may_use_the_program(self._plan)
                for path in compiled:
                    if path.name.partition(".")[0] in stale:
                        path.unlink()

    def use_saved(self) -> None:
        """Fill the homes from the saved snapshots from now on. A build must come next."""
        for home, launcher in self._homes.items():
            if _snapshot_of(home).exists():
                launcher.views[1] = View(_snapshot_of(home), home)


def _snapshot_of(home: Path) -> Path:
    return home.with_name(f"{home.name}-with-cache")


def _has_cache(home: Path) -> bool:
    cache = f"{home}/{CACHE}"
    try:
        return bool(os.listdir(cache)) and not Path(cache).is_symlink()  # noqa: PTH208
    except OSError:
        return False


def _special(folder: str, names: list[str]) -> list[str]:
    """Return the names of sockets and pipes, which cannot be copied."""
    paths = (Path(folder, name) for name in names)
    return [
        each.name for each in paths if not (each.is_symlink() or each.is_dir() or each.is_file())
    ]


def _modules_that_may_use_the_program(plan: Plan) -> set[str]:
    """Return the task's modules that name the program or set globals, and those that name these.

    Numba checks only a function's own file, so its cache would go on calling the start's code.
    """
    words = [
        (_module_names(path), set(_WORD.findall(path.read_text(errors="replace"))))
        for path in Path(plan.view_snapshot).rglob("*.py")
        if path.is_file()
    ]
    found = set(_SETS_GLOBALS)
    for name, place in plan.places.items():
        found |= _module_names(Path(name)) | {Path(place).stem}
    while more := {name for names, used in words if used & found for name in names} - found:
        found |= more
    return found


def _module_names(path: Path) -> set[str]:
    return {path.stem, path.parent.name} if path.stem == "__init__" else {path.stem}
