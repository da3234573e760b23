"""The one place that knows which kinds of candidate there are, and picks a run's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from evolve.config.schema import Config
from evolve.config.templates import load_templates
from evolve.formulas import survey
from evolve.formulas.effort import Effort, must_be_frugal
from evolve.formulas.kind import FormulaKind
from evolve.formulas.loaded import FormulaSource
from evolve.formulas.prompts import Prompter
from evolve.formulas.source import OBJECT
from evolve.search.kind import Kind, Survey
from evolve.store.records import Baseline, ProblemSummary
from evolve.workers.pool import Job
from evolve.workers.source import Source
from evolve_evaluator.errors import InputError


class MovableSource(Source, Protocol):
    def main_file(self) -> Path | None:
        """The file that stands for the problem in messages, if there is one."""

    def relocation(self, folder: Path) -> dict[str, Any]:
        """The config's values for the copy of the problem in `folder`."""


class Setup(Protocol):
    """How a config becomes a `Kind`: workers load `source`, and one of them surveys it."""

    @property
    def source(self) -> MovableSource: ...

    def templates(self) -> dict[str, str]:
        """The prompts' templates, by name."""

    def survey(self, stored: ProblemSummary | None) -> Job[Survey]:
        """`stored` is given when a run is resumed with its scores."""

    def baselines(self) -> Job[dict[str, Baseline]]: ...

    def kind(
        self, found: Survey, templates: Mapping[str, str], seconds: float | None, workers: int
    ) -> Kind:
        """For a run of that many `seconds`, if its time is limited."""


def setup_for(config: Config, pickled: bytes | None = None) -> Setup:
    return _FormulaSetup(config, formula_source(config, pickled))


def formula_source(config: Config, pickled: bytes | None = None) -> FormulaSource:
    """`pickled` is the problem, if it was given as an object."""
    if config.problem == OBJECT and not pickled:
        raise InputError(
            "This run's problem was made in a script or a notebook. Make it again there, and "
            "call evolve.resume(FOLDER, problem=...)."
        )
    if pickled and config.problem != OBJECT:
        raise InputError(f"This run's problem is {config.problem}, so it takes no other.")
    return FormulaSource(
        *(config.problem, config.python_path, config.files, config.radar, config.table, pickled),
        seeds=config.seeds,
        cascade=config.cascade,
        search=config.search,
    )


@dataclass(frozen=True)
class _FormulaSetup:
    config: Config
    source: FormulaSource

    def templates(self) -> dict[str, str]:
        return load_templates(self.config.llm.prompts)

    def survey(self, stored: ProblemSummary | None) -> Job[Survey]:
        return partial(survey.survey, stored)

    def baselines(self) -> Job[dict[str, Baseline]]:
        return survey.measure_baselines

    def kind(
        self, found: Survey, templates: Mapping[str, str], seconds: float | None, workers: int
    ) -> Kind:
        search, seed = self.config.search, found.first_seed
        frugal = (search.fitting or search.tidying) and must_be_frugal(
            found.seconds, seconds, workers
        )
        told = search.model_copy(update={"fitting": False, "tidying": False} if frugal else {})
        prompter = Prompter(templates, found.summary, self.config.llm, told)
        if self.config.models:
            prompter.check(seed)
        return FormulaKind(found.summary.rules, Effort(frugal, seed.weighted_loss), prompter)
