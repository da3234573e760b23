"""A problem is built in, a table, a Python file or module, or an object."""

import os
import sys
from dataclasses import dataclass, field, replace
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, Self

from evolve.config.schema import is_python_file
from evolve.workers.companions import companions_of, declared_files
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.table.settings import TableSettings

OBJECT = "<object>"
"""A stored config has this in place of a problem that was passed to `evolve.run`."""


@dataclass(frozen=True)
class ProblemSource:
    """A ProblemSource says where a problem comes from, and which files belong to it."""

    problem: str
    python_path: str | None
    patterns: tuple[str, ...]
    """These are the config's `files`. The other fields so far have the names of its keys."""
    radar: RadarSettings
    table: TableSettings
    pickled: bytes | None = field(default=None, repr=False)
    """This is the problem, if it is an object."""
    caller_folder: str = field(default_factory=os.getcwd)

    @property
    def is_python(self) -> bool:
        """Return whether the problem is a user's Python file or module."""
        return self.problem not in ("radar", "table", OBJECT)

    @property
    def folder(self) -> Path:
        """Return the folder where a Python problem's relative paths start."""
        script = is_python_file(self.problem)
        return Path(self.problem).parent if script else Path(self.python_path or ".")

    def files(self) -> dict[str, Path]:
        """Return the files that define the problem, by their names in a run's copy of it."""
        if self.problem == "table":
            paths = {"data": self.table.file, "test": self.table.test_file}
            return {f"{role}/{Path(path).name}": Path(path) for role, path in paths.items() if path}
        return self._code() | declared_files(self.folder, self.patterns) if self.is_python else {}

    def companions(self) -> dict[str, Path]:
        """Return the other files that a Python problem seems to need."""
        return companions_of(self.files().values(), self.folder) if self.is_python else {}

    def main_file(self) -> Path | None:
        """Return the table, or the file that defines the problem."""
        if self.problem == "table":
            return Path(self.table.file) if self.table.file else None
        return next(reversed(self._code().values()), None) if self.is_python else None

    def relocation(self, folder: Path) -> dict[str, Any]:
        """Return the config's values for the copy of the problem in `folder`."""
        if self.problem == "table":
            copies = {name.partition("/")[0]: str(folder / name) for name in self.files()}
            paths = {"file": copies.get("data"), "test_file": copies.get("test")}
            return {"table": self.table.model_copy(update=paths)}
        if is_python_file(self.problem):
            return {"problem": str(folder / Path(self.problem).name)}
        return {"python_path": str(folder)}

    def relocated(self, folder: Path) -> Self:
        """Return the source whose files are the copies in `folder`."""
        return replace(self, **self.relocation(folder))

    def _code(self) -> dict[str, Path]:
        """Find the script, or the source of a module and of its packages, without running any."""
        if is_python_file(self.problem):
            return {Path(self.problem).name: Path(self.problem)}
        files = {}
        locations, prefix = [*map(os.fspath, sys.path), str(self.folder)], ""
        for part in self.problem.split("."):
            spec = PathFinder.find_spec(part, locations)
            if spec is None:
                break
            locations = list(spec.submodule_search_locations or ())
            prefix += f"{part}/" if locations else ""
            if spec.origin:
                files[prefix + Path(spec.origin).name] = Path(spec.origin)
        return files
