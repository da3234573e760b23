"""This module imports slow packages in the runner, so that no evaluation has to."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterable

_LIBRARIES = frozenset(["numpy", "scipy", "numba", "pandas", "sklearn", "sympy", "networkx"])
"""These packages are slow to import and safe to fork, as is the standard library."""
_NEVER_PRELOADED = frozenset(
    ["antigravity", "this", "idlelib", "turtledemo", "test", "tests", "__main__"]
)
"""These are never loaded ahead, since importing them has side effects, or may have."""


class Preloader:
    """A Preloader imports those modules that are safe to load outside the sandbox, and to fork."""

    def __init__(self, shadowed: set[str]) -> None:
        """Set up a preloader that skips the `shadowed` names, which the task's own modules have."""
        self._shadowed = set(shadowed)
        self._tried: set[str] = set()

    def load(self, names: Iterable[str]) -> None:
        """Import those of the modules that are safe."""
        for name in names:
            if name not in self._tried and name not in sys.modules and self._is_safe(name):
                self._tried.add(name)
                with contextlib.suppress(Exception, SystemExit):
                    importlib.import_module(name)
        # A garbage collection in the child would touch, and so copy, every page of this process.
        gc.freeze()

    def _is_safe(self, name: str) -> bool:
        top = name.partition(".")[0]
        if top in self._shadowed or not _NEVER_PRELOADED.isdisjoint(name.split(".")):
            return False
        return top in _LIBRARIES or top in sys.stdlib_module_names
