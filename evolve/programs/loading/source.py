"""This module locates a task's starting program, its evaluator, and the files beside them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from evolve.programs.scoring.judging import Judge
from evolve.workers.companions import companions_of, declared_files
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import files_beside
from evolve_evaluator.program.workspace.placing import FOLDER_OF_OUTSIDE_PROGRAM

_MAX_BYTES = 50_000_000
"""The files that are copied into a run without being listed may have this size in all."""


@dataclass(frozen=True)
class TaskSource:
    """A TaskSource says where the files of a program's task are, and loads it in a worker."""

    program: ProgramSettings
    sandbox: SandboxSettings
    patterns: tuple[str, ...]
    """These are the patterns of the config's `files`."""
    timeout: float
    seeds: tuple[str, ...] = ()
    """These are the paths of further starting programs. The first one's may be among them."""

    @property
    def name(self) -> str:
        """Return the evaluator's path, by which messages refer to the task."""
        return str(self.program.evaluator)

    @property
    def starting_program(self) -> Path:
        """Return the path of the program that the search starts from."""
        return Path(self.program.file or "")

    @property
    def further_seeds(self) -> list[Path]:
        """Return the paths of the other starting programs, each once."""
        paths = dict.fromkeys(map(Path, self.seeds))
        return [path for path in paths if path != self.starting_program]

    def main_file(self) -> Path:
        """Return the path of the evaluator."""
        return Path(self.program.evaluator or "")

    def files(self) -> dict[str, Path]:
        """Return the program, the evaluator, its modules and the listed files, by relative name."""
        evaluator = self.main_file()
        folder = evaluator.parent
        near = companions_of([evaluator], folder)
        modules = {name: path for name, path in near.items() if path.suffix == ".py"}
        own = {evaluator.name: evaluator} | {
            self._name_of(path): path for path in self.further_seeds
        }
        if self.starting_program.exists():
            own[self._name_of(self.starting_program)] = self.starting_program
        return _inside(modules, folder) | declared_files(folder, self.patterns) | own

    def companions(self) -> dict[str, Path]:
        """Return the files beside the evaluator, taking the smallest first while there is room."""
        beside = _inside(self._files_in_folder(), self.main_file().parent)
        chosen = {}
        room = _MAX_BYTES
        for name, path in sorted(beside.items(), key=lambda item: item[1].stat().st_size):
            room -= path.stat().st_size
            if room >= 0:
                chosen[name] = path
        return chosen

    def relocation(self, folder: Path) -> dict[str, Any]:
        """Return the changes to a config that point it at the task's copy in `folder`."""
        paths = {"file": self._name_of(self.starting_program), "evaluator": self.main_file().name}
        moved = {key: str(folder / name) for key, name in paths.items()}
        seeds = tuple(str(folder / self._name_of(path)) for path in self.further_seeds)
        return {"program": self.program.model_copy(update=moved), "seeds": seeds}

    def relocated(self, folder: Path) -> Self:
        """Return the source whose files are the copies in `folder`."""
        return replace(self, **self.relocation(folder))

    def load(self, heartbeat: Heartbeat) -> Judge:
        """Start the task's evaluator in a worker, and return the judge that uses it."""
        files = self._files_in_folder() | self.files()
        evaluator = Evaluator(
            self.program, self.sandbox, self.timeout, files, heartbeat.folder, heartbeat.beat
        )
        return Judge(evaluator, self.program, heartbeat.announce)

    def _files_in_folder(self) -> dict[str, Path]:
        """Return the files in the task's folder.

        If that folder plainly holds much else, return only those that the evaluator seems to use.
        """
        evaluator = self.main_file()
        beside = files_beside(evaluator)
        return companions_of([evaluator], evaluator.parent) if beside is None else beside

    def _name_of(self, program: Path) -> str:
        """Return the relative name that a starting program has in a copy of the task."""
        folder = self.main_file().parent
        if program.is_relative_to(folder):
            return program.relative_to(folder).as_posix()
        if program == self.starting_program:
            return f"{FOLDER_OF_OUTSIDE_PROGRAM}/{program.name}"
        return f"{FOLDER_OF_OUTSIDE_PROGRAM}/{1 + self.further_seeds.index(program)}/{program.name}"


def _inside(files: dict[str, Path], folder: Path) -> dict[str, Path]:
    """Return the files that really lie in `folder`, leaving out links that lead elsewhere.

    A copy of such a link's target would bring it into the sandbox.
    """
    return {
        name: path
        for name, path in files.items()
        if path.is_file() and path.resolve().is_relative_to(folder.resolve())
    }
