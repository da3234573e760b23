"""This module lays out the folders in which one runner's evaluations work."""

import sys
from pathlib import Path

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.program.plan import Area
from evolve_evaluator.program.settings import SandboxSettings
from evolve_evaluator.program.task import Task
from evolve_evaluator.program.workspace import snapshot
from evolve_evaluator.program.workspace.placing import place_candidate
from evolve_evaluator.program.workspace.transfer import clear_place

_HEADERS = (".h", ".hh", ".hpp", ".hxx", ".cuh", ".inc", ".inl", ".tpp")
_SOURCES = (".c", ".cc", ".cpp", ".cxx", ".cu", ".f", ".f90")


class Workspace:
    """A Workspace holds snapshots of the task's folder and of a home, and the areas they fill."""

    def __init__(self, task: Task, sandbox: SandboxSettings, folder: Path) -> None:
        """Take the snapshots in `folder`, and choose the paths that evaluations will use."""
        self._task = task
        self._opened = [*map(Path, (*sandbox.read, *sandbox.write))]
        if not sandbox.enabled:
            self._opened.append(Path(task.folder.anchor))
        self.top = folder / "w"
        self.area = self._area("task", "home")
        self.judge_area = self._area("judge", "judge-home")
        self.view_snapshot, self.home_snapshot = folder / "task-snapshot", folder / "home-snapshot"
        self.tools = folder / "tools"
        """This holds a link named `python`, since some systems have only `python3`."""
        for each in (self.view_snapshot, self.home_snapshot, self.tools):
            each.mkdir()
        (self.tools / "python").symlink_to(sys.executable)

        self.linked = self._linked_paths(sandbox)
        """At these paths in the task's folder, the view shows the user's own files."""
        self.originals = snapshot.take_snapshot(
            task.folder, task.files, self.linked, self.view_snapshot
        )
        """The sandbox must be allowed to read these files, which lie outside the areas."""
        self.evaluator = self._place_evaluator(folder)
        if any(map(task.folder.is_relative_to, self._opened)):
            snapshot.link_the_rest(task.folder, self.view_snapshot)
        self.places = self._reserve_places()
        """Each of a candidate's files goes to one of these paths, by its name."""

    def _area(self, mirror: str, home: str) -> Area:
        view = snapshot.mirrored_path(self._task.folder, self.top / mirror)
        return Area(str(self.top / mirror), str(view), str(self.top / home))

    def _linked_paths(self, sandbox: SandboxSettings) -> list[Path]:
        """Return the paths in the task's folder that the user has opened to evaluations."""
        task = self._task
        linked = [path for path in self._opened if task.folder in path.parents]
        # A user who lets evaluations write to the task's own folder wants those writes to last.
        if any(map(task.folder.is_relative_to, sandbox.write)):
            linked.append(task.folder)
        if not task.settings.keeps_names:
            return linked
        own = [task.folder / name for name in task.paths]
        for path in own:
            if opened := next(filter(path.is_relative_to, sandbox.write), None):
                raise InputError(
                    f"sandbox.write lists {opened}, so a candidate would replace your {path.name}. "
                    "List a folder that holds none of the program's files."
                )
        return [path for path in linked if not any(each.is_relative_to(path) for each in own)]

    def _place_evaluator(self, folder: Path) -> Path:
        """Return the path from which the evaluator is loaded. A pickled one goes in `folder`."""
        task = self._task
        if task.function:
            path = folder / "function.pickle"
            path.write_bytes(task.function.data)
            self.originals.append(path)
            return path
        evaluator = Path(task.settings.evaluator or task.folder / "no-evaluator")
        if task.folder in self.linked:
            return evaluator
        return self.area.view / evaluator.relative_to(task.folder)

    def _reserve_places(self) -> dict[str, Path]:
        """Make room for a candidate's files in the snapshots, and return their paths."""
        task = self._task
        if task.function:
            return {}
        if not task.settings.keeps_names:
            return {task.paths[0]: self._choose_place()}
        for name in task.paths:
            if (self.view_snapshot / name).is_symlink() or not (task.folder / name).exists():
                clear_place(self.view_snapshot, name)
        if any(name.lower().endswith(_HEADERS) for name in task.paths):
            self._outdate_objects()
        return {name: Path(self.area.view, name) for name in task.paths}

    def _outdate_objects(self) -> None:
        """Make the sources newer than all that the user has built from them.

        A Makefile that does not list its headers would otherwise ignore a change to one.
        """
        for name in self._task.files:
            copy = self.view_snapshot / name
            if name.lower().endswith(_SOURCES) and copy.is_file() and copy.resolve() == copy:
                copy.touch()

    def _choose_place(self) -> Path:
        """Return the path for a candidate of one file, which may have to avoid the start's own."""
        task, linked = self._task, self.linked
        program, evaluator = Path(task.settings.file or ""), Path(task.settings.evaluator or "")
        near = Path()
        if task.folder in program.parents:
            near = program.parent.relative_to(task.folder)
        copy = self.view_snapshot / near
        if copy.resolve() != copy:
            linked = [*linked, program.parent]
        place = place_candidate(program, evaluator, task.folder, task.files, linked)
        if place.in_home:
            self._link_into_home(near)
            self._link_into_home(Path())
        reserved = (self.home_snapshot if place.in_home else self.view_snapshot) / place.path
        reserved.parent.mkdir(parents=True, exist_ok=True)
        reserved.unlink(missing_ok=True)
        return Path(self.area.home if place.in_home else self.area.view, place.path)

    def _link_into_home(self, part: Path) -> None:
        """Link the entries of a folder of the view into the home, where a program will look."""
        for path in (self.view_snapshot / part).glob("[!.]*"):
            link = self.home_snapshot / path.name
            if not link.is_symlink():
                link.symlink_to(self.area.view / part / path.name)

    def reset(self) -> None:
        """Remove all that an earlier runner left, and make the empty folders for a new one."""
        remove_tree(self.top)
        for area in (self.area, self.judge_area):
            Path(area.home).mkdir(parents=True)
            snapshot.link_surroundings(self._task.folder, self._opened, Path(area.mirror))
