"""This module defines the whole config: its top-level keys, and the sections that it has."""

from pydantic import Field, NonNegativeInt

from evolve.config.sections import (
    Budget,
    CascadeSettings,
    LlmSettings,
    SearchSettings,
    WorkerSettings,
)
from evolve.llm.settings import ModelSettings
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.settings import Settings
from evolve_evaluator.table.settings import TableSettings

PROGRAM = "<program>"
"""A loaded config has this as its `problem` if it describes a program's task."""
FUNCTION = "<function>"
"""A config has this as its `problem` if the task is a function that was given to `optimize`."""


class Config(Settings):
    """A Config holds every setting of a run."""

    problem: str = Field(default="radar", min_length=1)
    """This names the problem to solve: `radar`, `table`, a Python file, or a module."""
    python_path: str | None = None
    """The problem's module is looked for in this folder, after Python's own path.

    By default it is the config's folder.
    """
    files: tuple[str, ...] = ()
    """These other files are needed by a Python problem or a task, and are copied into the run.

    They are relative to the problem's folder, and wildcards are allowed.
    """
    seeds: tuple[str, ...] = ()
    """The search starts from these formulas, or from `.txt` files with one on each line.

    They take the place of the problem's own. For a program's task, they are the paths of further
    starting programs.
    """
    seed: NonNegativeInt = 0
    """This number seeds the search's random streams."""
    workers: int | None = Field(default=None, ge=1, le=1024)
    """This many worker processes evaluate candidates on this machine.

    By default there is one for each core, and at most one for each island.
    """
    scheduler: str | None = None
    """If this address of a Dask scheduler is set, candidates are evaluated on its workers."""

    budget: Budget = Budget()
    """This section says when the run ends."""
    cascade: CascadeSettings = CascadeSettings()
    """This section defines a formula's loss, and the limits of the layers that score it."""
    search: SearchSettings = SearchSettings()
    """This section says how candidates are proposed and filtered."""
    worker: WorkerSettings = WorkerSettings()
    """This section limits the time and memory of each worker."""
    llm: LlmSettings = LlmSettings()
    """This section holds what applies to the calls of all models."""
    models: tuple[ModelSettings, ...] = ()
    """These language models are asked for candidates."""
    radar: RadarSettings = RadarSettings()
    """This section sets up the radar problem."""
    table: TableSettings = TableSettings()
    """This section sets up the problem of fitting a table."""
    program: ProgramSettings = ProgramSettings()
    """This section names the program to evolve and its evaluator."""
    sandbox: SandboxSettings = SandboxSettings()
    """This section says what the evaluation of a program may reach."""


def is_python_file(problem: str) -> bool:
    """Return whether a config's `problem` names a Python file."""
    return problem.lower().endswith(".py")
