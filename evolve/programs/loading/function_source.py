"""This module loads the task of `optimize` in a worker."""

import base64
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from evolve.population.candidate import Content
from evolve.programs.loading.function import FunctionTask
from evolve.programs.loading.materials import Materials, Start, with_size_limit
from evolve.programs.scoring.bench import Bench
from evolve.programs.scoring.judging import Judge
from evolve.programs.summary import content_of
from evolve.workers.companions import companions_of, declared_files
from evolve.workers.heartbeat import Heartbeat
from evolve.workers.source import digest
from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import Task


@dataclass(frozen=True)
class FunctionSource:
    """A FunctionSource loads a `FunctionTask` in a worker."""

    task: FunctionTask
    program: ProgramSettings
    sandbox: SandboxSettings
    listed: tuple[str, ...]
    """These are the patterns of the config's top-level `files`."""
    timeout: float
    has_company: bool
    name = "evaluate"

    @property
    def settings(self) -> ProgramSettings:
        """Return the config's `[program]` section, with the size limit filled in."""
        return with_size_limit(self.program, max(map(len, self.task.start.values())))

    def main_file(self) -> None:
        """Return no file, since the function is in none."""

    def files(self) -> dict[str, Path]:
        """Return the listed files, by relative name."""
        return declared_files(self.task.folder, self.listed)

    def companions(self) -> dict[str, Path]:
        """Return only the modules that the function imports, as other files may hold API keys."""
        folder = self.task.folder
        modules = {name: folder / name for name in self.task.named if name.endswith(".py")}
        return modules | companions_of(modules.values(), folder)

    def relocation(self, folder: Path) -> dict[str, Any]:
        """Return no changes, since the caller gives the task anew for each resume."""
        return {}

    def relocated(self, folder: Path) -> Self:
        """Return the source whose files are the copies in `folder`."""
        named = tuple(name for name in self.task.named if (folder / name).is_file())
        return replace(self, task=replace(self.task, folder=folder, named=named))

    def load(self, heartbeat: Heartbeat) -> Judge:
        """Start the sandbox in a worker, and return the judge that calls the function there."""
        given = self.task
        files = {name: given.folder / name for name in given.named} | self.companions()
        task = Task(
            self.settings,
            given.folder,
            files | self.files(),
            list(given.start),
            cases=given.cases,
            function=given.function,
            start=given.start,
        )
        evaluator = Evaluator(task, self.sandbox, self.timeout, heartbeat.folder, heartbeat.beat)
        if name := self._held_out_file():
            evaluator.notices.append(
                f"Held-out cases name files such as {name}, which can be read during every case. "
                "To keep them hidden, put their contents into the cases."
            )
        return Judge(Bench(evaluator, heartbeat, self.has_company), {})

    def _held_out_file(self) -> str | None:
        """Return a file that validation or test cases name, and no training case or function."""
        training, *held_out = (
            b"".join(base64.b64decode(case.pickled) for case in cases) for cases in self.task.cases
        )
        for name in self.task.named:
            word = os.fsencode(name)
            # A pickled `Path` holds its parts one by one.
            word = word if any(word in each for each in held_out) else word.rpartition(b"/")[2]
            is_shared = word in training or word in self.task.function.data
            if any(word in each for each in held_out) and not is_shared:
                return name
        return None

    def materials(self) -> Materials:
        """Return the start."""
        texts = self.task.start
        content: Content = content_of(texts) if any(texts.values()) else ""
        start = Start("", content, exists=bool(content))
        materials = Materials([start], tuple(texts), self.name, digest(self), self.sandbox)
        return replace(materials, signature=self.task.signature)
