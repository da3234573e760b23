"""Where a task comes from: its starting program, its evaluator, and the files beside them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from evolve.programs.judging import Judge
from evolve.workers.companions import companions_of, declared_files
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import files_beside

_MAX_BYTES = 50_000_000
"""Of the files that are copied into a run without being listed."""


@dataclass(frozen=True)
class TaskSource:
    program: ProgramSettings
    sandbox: SandboxSettings
    patterns: tuple[str, ...]
    timeout: float

    @property
    def name(self) -> str:
        return str(self.program.evaluator)

    @property
    def starting_program(self) -> Path:
        return Path(self.program.file or "")

    def main_file(self) -> Path:
        return Path(self.program.evaluator or "")

    def files(self) -> dict[str, Path]:
        evaluator, folder = self.main_file(), self.main_file().parent
        near = companions_of([evaluator], folder)
        modules = {name: path for name, path in near.items() if path.suffix == ".py"}
        own = {evaluator.name: evaluator, self._program_name(): self.starting_program}
        return _inside(modules, folder) | declared_files(folder, self.patterns) | own

    def companions(self) -> dict[str, Path]:
        """The smallest first, while there is room."""
        beside = _inside(self._beside(), self.main_file().parent)
        chosen, room = {}, _MAX_BYTES
        for name, path in sorted(beside.items(), key=lambda item: item[1].stat().st_size):
            if (room := room - path.stat().st_size) >= 0:
                chosen[name] = path
        return chosen

    def relocation(self, folder: Path) -> dict[str, Any]:
        paths = {"file": self._program_name(), "evaluator": self.main_file().name}
        moved = {key: str(folder / name) for key, name in paths.items()}
        return {"program": self.program.model_copy(update=moved)}

    def relocated(self, folder: Path) -> Self:
        return replace(self, **self.relocation(folder))

    def load(self, heartbeat: Heartbeat) -> Judge:
        files = self._beside() | self.files()
        evaluator = Evaluator(
            self.program, self.sandbox, self.timeout, files, heartbeat.folder, heartbeat.beat
        )
        return Judge(evaluator, self.program, heartbeat.announce)

    def _beside(self) -> dict[str, Path]:
        evaluator = self.main_file()
        beside = files_beside(evaluator)
        return companions_of([evaluator], evaluator.parent) if beside is None else beside

    def _program_name(self) -> str:
        path, folder = self.starting_program, self.main_file().parent
        inside = path.is_relative_to(folder)
        return path.relative_to(folder).as_posix() if inside else f"starting_program/{path.name}"


def _inside(files: dict[str, Path], folder: Path) -> dict[str, Path]:
    """A copy of a link's target would bring it into the sandbox."""
    return {
        n: p
        for n, p in files.items()
        if p.is_file() and p.resolve().is_relative_to(folder.resolve())
    }
