"""This module lays out the folders in which one runner's evaluations work."""

from collections.abc import Mapping
from pathlib import Path

from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.program.settings import SandboxSettings
from evolve_evaluator.program.workspace import snapshot
from evolve_evaluator.program.workspace.placing import place_candidate


class Workspace:
    """A Workspace holds a view of the task's folder and a home folder, each with its snapshot."""

    def __init__(
        self,
        program: Path,
        evaluator: Path,
        files: Mapping[str, Path],
        sandbox: SandboxSettings,
        folder: Path,
    ) -> None:
        """Take the snapshots in `folder`, and choose the paths that evaluations will use."""
        self._task = task = evaluator.parent
        self._opened = [*map(Path, (*sandbox.read, *sandbox.write))]
        if not sandbox.enabled:
            self._opened.append(Path(task.anchor))
        self.top = folder / "w"
        self.mirror = self.top / "task"
        self.view = snapshot.mirrored_path(task, self.mirror)
        self.home = self.top / "home"
        self.snapshots = {self.view: folder / "task-snapshot", self.home: folder / "home-snapshot"}
        """These are the snapshots, by the folder that is put right from each."""
        for each in self.snapshots.values():
            each.mkdir()

        # A user who lets evaluations write to the task's own folder wants those writes to last.
        is_shared = any(map(task.is_relative_to, sandbox.write))
        self.evaluator = evaluator if is_shared else self.view / evaluator.name
        linked = [path for path in self._opened if task in path.parents]
        if is_shared:
            linked.append(task)
        self.originals = snapshot.take_snapshot(task, files, linked, self.snapshots[self.view])
        """The sandbox must be allowed to read these files of the user's."""
        if any(map(task.is_relative_to, self._opened)):
            snapshot.link_the_rest(task, self.snapshots[self.view])
        self.candidate = self._reserve_place(program, evaluator, files, linked)

    def _reserve_place(
        self, program: Path, evaluator: Path, files: Mapping[str, Path], linked: list[Path]
    ) -> Path:
        """Leave the candidates' place free in the snapshots, and return its path."""
        near = Path()
        if self._task in program.parents:
            near = program.parent.relative_to(self._task)
        copy = self.snapshots[self.view] / near
        if copy.resolve() != copy:
            linked = [*linked, program.parent]
        place = place_candidate(program, evaluator, files, linked)
        if place.in_home:
            self._link_into_home(near)
            self._link_into_home(Path())
        folder = self.home if place.in_home else self.view
        reserved = self.snapshots[folder] / place.path
        reserved.parent.mkdir(parents=True, exist_ok=True)
        reserved.unlink(missing_ok=True)
        return folder / place.path

    def _link_into_home(self, part: Path) -> None:
        """Link the entries of a folder of the view into the home, where a program will look."""
        for path in (self.snapshots[self.view] / part).glob("[!.]*"):
            link = self.snapshots[self.home] / path.name
            if not link.is_symlink():
                link.symlink_to(self.view / part / path.name)

    def reset(self) -> None:
        """Remove all that an earlier runner left, and make the empty folders for a new one."""
        remove_tree(self.top)
        self.home.mkdir(parents=True)
        snapshot.link_surroundings(self._task, self._opened, self.mirror)
