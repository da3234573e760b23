"""The whole config: its top-level keys, and the sections that it is made of."""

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
"""What a loaded config has for its problem, if it is a program's task."""


class Config(Settings):
    problem: str = Field(default="radar", min_length=1)
    """`radar`, `table`, a Python file, or a module's name."""
    python_path: str | None = None
    """A folder to look for that module in, after Python's own. By default the config's."""
    files: tuple[str, ...] = ()
    """Other files that a Python problem needs, relative to its folder. Wildcards are allowed."""
    seeds: tuple[str, ...] = ()
    """Formulas, or `.txt` files with one a line, to start from in place of the problem's."""
    seed: NonNegativeInt = 0
    """Of the search's random streams."""
    workers: int | None = Field(default=None, ge=1, le=1024)
    """Local worker processes. By default one for each core, and at most one for each island."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to evaluate on its workers."""

    budget: Budget = Budget()
    cascade: CascadeSettings = CascadeSettings()
    search: SearchSettings = SearchSettings()
    worker: WorkerSettings = WorkerSettings()
    llm: LlmSettings = LlmSettings()
    models: tuple[ModelSettings, ...] = ()
    radar: RadarSettings = RadarSettings()
    table: TableSettings = TableSettings()
    program: ProgramSettings = ProgramSettings()
    sandbox: SandboxSettings = SandboxSettings()


def is_python_file(problem: str) -> bool:
    return problem.lower().endswith(".py")
