"""The one place that knows which kinds of candidate there are, and picks a run's."""

import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from evolve.config.schema import PROGRAM, Config
from evolve.formulas.kind import FormulaKind
from evolve.formulas.loading import survey
from evolve.formulas.loading.loaded import FormulaSource
from evolve.formulas.loading.source import OBJECT
from evolve.formulas.prompting.prompts import Prompter
from evolve.formulas.prompting.replies import read_reply
from evolve.formulas.scoring.effort import Effort, must_be_frugal
from evolve.llm.advice import advice_on_reply
from evolve.llm.prompt import Completion, Prompt, fixed
from evolve.programs import survey as program_survey
from evolve.programs.kind import ProgramKind
from evolve.programs.prompts import Prompter as ProgramPrompter
from evolve.programs.source import TaskSource
from evolve.search.kind import Kind, Survey
from evolve.store.records import Baseline, ProblemSummary
from evolve.workers.pool import Job
from evolve.workers.source import Source
from evolve_evaluator.errors import InputError

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "sklearn", "sympy", "networkx", "torch", "jax")
"""A model is told which of these it can use."""


class MovableSource(Source, Protocol):
    def main_file(self) -> Path | None:
        """The file that stands for the problem in messages, if there is one."""

    def relocation(self, folder: Path) -> dict[str, Any]:
        """The config's values for the copy of the problem in `folder`."""


class Trial(NamedTuple):
    prompt: Prompt
    """A cheap one, to see that a model answers."""
    describe: Callable[[Completion], str]


class Setup(Protocol):
    """How a config becomes a `Kind`: workers load `source`, and one of them surveys it."""

    maximizing: ClassVar[bool]
    """Whether users speak of a score, which is minus the loss."""
    variation: ClassVar[str]
    """What it calls the search without a model."""

    @property
    def source(self) -> MovableSource: ...

    @property
    def label(self) -> str:
        """For the name of a run's folder."""

    def survey(self, stored: ProblemSummary | None) -> Job[Survey]:
        """`stored` is given when a run is resumed with its scores."""

    def baselines(self) -> Job[dict[str, Baseline]]: ...

    def trial(self, found: Survey, first: Prompt) -> Trial:
        """For `evolve check`, given the `first` prompt of a run."""

    def kind(
        self, found: Survey, templates: Mapping[str, str], seconds: float | None, workers: int
    ) -> Kind:
        """For a run of that many `seconds`, if its time is limited."""


def setup_for(config: Config, pickled: bytes | None = None) -> Setup:
    if config.problem == PROGRAM and not pickled:
        source = TaskSource(config.program, config.sandbox, config.files, config.worker.timeout)
        return _ProgramSetup(config, source)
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
    if config.problem == PROGRAM:
        raise InputError(
            "This config is a program's task, which takes no formula. Try `evolve check`."
        )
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
    maximizing: ClassVar[bool] = False
    variation: ClassVar[str] = "mutation"

    @property
    def label(self) -> str:
        return Path(self.config.table.file or self.config.problem).stem.strip("<>")

    def survey(self, stored: ProblemSummary | None) -> Job[Survey]:
        return partial(survey.survey, stored, bool(self.config.models))

    def baselines(self) -> Job[dict[str, Baseline]]:
        return survey.measure_baselines

    def trial(self, found: Survey, first: Prompt) -> Trial:
        def describe(answer: Completion) -> str:
            cut_off = answer.finish_reason == "length"
            proposal = read_reply(answer.reply, found.summary.variables, cut_off)[0]
            advice = advice_on_reply(answer.finish_reason)
            return f"{proposal.fault}. {advice}" if proposal.fault else proposal.text

        return Trial(first, describe)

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


@dataclass(frozen=True)
class _ProgramSetup:
    config: Config
    source: TaskSource
    maximizing: ClassVar[bool] = True
    variation: ClassVar[str] = "tuning"

    @property
    def label(self) -> str:
        return Path(self.config.program.evaluator or "").parent.stem

    def survey(self, stored: ProblemSummary | None) -> Job[Survey]:
        return partial(program_survey.survey, self.source)

    def baselines(self) -> Job[dict[str, Baseline]]:
        return program_survey.no_baselines

    def trial(self, found: Survey, first: Prompt) -> Trial:
        prompt = fixed([{"role": "user", "content": "Answer with the word ready."}])
        return Trial(prompt, lambda answer: answer.reply or advice_on_reply(answer.finish_reason))

    def kind(
        self, found: Survey, templates: Mapping[str, str], seconds: float | None, workers: int
    ) -> Kind:
        config, seed, suffix = self.config, found.first_seed, found.summary.suffix or ""
        is_python = suffix.lower() == ".py"
        prompter = ProgramPrompter(
            templates,
            found.summary,
            config.program,
            seed,
            timeout=config.worker.timeout,
            memory_mb=config.worker.memory_mb,
            network=config.sandbox.network or not config.sandbox.enabled,
            tuning=is_python and config.search.mutation,
            packages=[name for name in _PACKAGES if is_python and importlib.util.find_spec(name)],
        )
        prompter.check(seed)
        return ProgramKind(suffix, prompter)
