"""This module imports slow packages in the runner, so that no evaluation has to."""

import contextlib
import gc
import importlib
import os
import sys
from collections.abc import Callable, Iterable

_LIBRARIES = frozenset(["numpy", "scipy", "numba", "pandas", "sklearn", "sympy", "networkx"])
"""These packages are slow to import and safe to fork, as is the standard library."""
_TOOLS = frozenset(["openevolve", "shinka"])
"""These are slow to import too, but may read API keys as they load, and children inherit those."""
_NEVER_PRELOADED = frozenset(
    ["antigravity", "this", "idlelib", "turtledemo", "test", "tests", "__main__"]
)
"""These are never loaded ahead, since importing them has side effects, or may have."""


class Preloader:
    """A Preloader imports those modules that are safe to load outside the sandbox, and to fork."""

    def __init__(self, shadowed: set[str], is_readable: Callable[[str], bool]) -> None:
        """Set up a preloader that skips the `shadowed` names, which the task's own modules have.

        `is_readable` tells whether an evaluation may read a path.
        """
        self._shadowed = set(shadowed)
        self._is_readable = is_readable
        self._tried: set[str] = set()

    def load(self, names: Iterable[str]) -> None:
        """Import those of the modules that are safe."""
        libraries, tools = [], []
        for name in names:
            top = name.partition(".")[0]
            unsafe = top in self._shadowed or not _NEVER_PRELOADED.isdisjoint(name.split("."))
            if unsafe or name in self._tried or name in sys.modules:
                continue
            self._tried.add(name)
            if top in _TOOLS:
                tools.append(name)
            elif top in _LIBRARIES or top in sys.stdlib_module_names:
                libraries.append(name)
        _import_all(libraries)
        if tools and self._opens_only_readable_files(tools):
            _import_all(tools)
        # A garbage collection in the child would touch, and so copy, every page of this process.
        gc.freeze()

    def _opens_only_readable_files(self, names: list[str]) -> bool:
        """Import modules in a throwaway child, and return whether they left closed files alone."""
        if child := os.fork():
            return os.waitpid(child, 0)[1] == 0

        def check(event: str, arguments: tuple[object, ...]) -> None:
            if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
                path = os.path.realpath(os.fsdecode(arguments[0]))
                if os.path.lexists(path) and not self._is_readable(path):
                    os._exit(1)

        try:
            sys.addaudithook(check)
            _import_all(names)
            os._exit(0)
        finally:
            os._exit(1)


def _import_all(names: list[str]) -> None:
    for name in names:
        with contextlib.suppress(Exception, SystemExit):
            importlib.import_module(name)
