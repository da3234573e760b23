"""This is the one place that picks a run's kind of candidate, from its config."""

import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from evolve.config.schema import FUNCTION, PROGRAM, Config
from evolve.formulas.kind import FormulaKind
from evolve.formulas.loading import survey
from evolve.formulas.loading.loaded import FormulaSource
from evolve.formulas.loading.source import OBJECT
from evolve.formulas.prompting.prompts import Prompter
from evolve.formulas.prompting.replies import read_reply
from evolve.formulas.scoring.effort import Effort, must_be_frugal
from evolve.formulas.summary import Baseline, FormulaSummary
from evolve.lifecycle.preparation import count_workers
from evolve.llm.advice import advice_on_reply
from evolve.llm.prompt import Completion, Prompt, fixed_prompt
from evolve.programs import jobs
from evolve.programs.kind import ProgramKind
from evolve.programs.loading import survey as program_survey
from evolve.programs.loading.function import FunctionTask
from evolve.programs.loading.function_source import FunctionSource
from evolve.programs.loading.source import TaskSource
from evolve.programs.prompting.prompts import Prompter as ProgramPrompter
from evolve.programs.prompting.verdicts import VerdictPrompter
from evolve.programs.summary import ProgramSummary
from evolve.search.kind import Kind, Summary, Survey
from evolve.workers.pool import Job
from evolve.workers.source import Source
from evolve_evaluator.errors import InputError
from evolve_evaluator.program.settings import ProgramSettings

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "sklearn", "sympy", "networkx", "torch", "jax")
"""A model is told which of these it can use."""
Given: TypeAlias = bytes | FunctionTask | None
"""A problem that was given in Python is a formula's pickled problem, or the task of `optimize`."""


class MovableSource(Source, Protocol):
    """A MovableSource is a `Source` that can also be loaded from the copy in a run's folder."""

    def main_file(self) -> Path | None:
        """Return the file that stands for the problem in messages, if there is one."""

    def relocation(self, folder: Path) -> dict[str, Any]:
        """Return the config changes that point a run at the problem's copy in `folder`."""


class Trial(NamedTuple):
    """A Trial holds a prompt that tests a model, and a function that describes its answer."""

    prompt: Prompt
    describe: Callable[[Completion], str]


class Setup(Protocol[Summary]):
    """A Setup prepares a run for one kind of candidate: formulas or programs.

    First the workers load the problem from `source`. Then one worker runs the `survey` job, which
    describes the problem and scores its seeds. From that result, `kind` builds the `Kind` that the
    search loop works with.
    """

    variation: ClassVar[str]
    """Messages use this word for the way in which candidates are made without a model."""

    @property
    def summary_type(self) -> type[Summary]:
        """Return the class of the summary that this kind stores."""

    @property
    def source(self) -> MovableSource:
        """Return the object from which a worker finds the problem's files and loads them."""

    @property
    def label(self) -> str:
        """Return a word for the problem, to go into the name of a run's folder."""

    def survey(self, stored: Summary | None) -> Job[Survey[Summary]]:
        """Return a job that describes the loaded problem and scores its seeds.

        `stored` is the summary that the run has saved, if it is being resumed without rescoring.
        Otherwise it is None.
        """

    def baselines(self) -> Job[dict[str, Baseline]]:
        """Return the job that measures the methods which the result is compared with."""

    def trial(self, found: Survey[Summary], first: Prompt) -> Trial:
        """Return what `evolve check` asks each model, given the `first` prompt of a run."""

    def kind(
        self,
        found: Survey[Summary],
        templates: Mapping[str, str],
        seconds: float | None,
        workers: int,
    ) -> Kind:
        """Build the `Kind` through which the search loop prompts for, varies and scores candidates.

        `found` is the result of the `survey` job. `seconds` is the run's time limit, if it has one.
        """


def setup_for(config: Config, given: Given = None) -> Setup[Any]:
    """Return the setup for formulas or the one for programs, whichever the config asks for.

    `given` is the problem itself, if the user gave it in Python.
    """
    company = bool(config.scheduler) or count_workers(config) > 1
    program, sandbox, timeout = config.program, config.sandbox, config.worker.timeout
    if isinstance(given, FunctionTask) != (config.problem == FUNCTION):
        raise InputError(
            "This run's function was made in a script or a notebook. Call evolve.optimize there "
            "again, with out=FOLDER."
            if config.problem == FUNCTION
            else "That folder holds a run that evolve.optimize did not start. Give another out."
        )
    if isinstance(given, FunctionTask):
        _refuse_files_and_commands(program)
        function = FunctionSource(given, program, sandbox, config.files, timeout, company)
        return _ProgramSetup(config, function)
    if config.problem == PROGRAM and not given:
        if contradiction := program.contradiction():
            raise InputError(contradiction)
        source = TaskSource(program, sandbox, config.files, timeout, config.seeds, company)
        return _ProgramSetup(config, source)
    return _FormulaSetup(config, formula_source(config, given))


def _refuse_files_and_commands(program: ProgramSettings) -> None:
    """Raise an `InputError` if a function's task has a setting that it could only ignore."""
    used = {"description", "objectives", "unscored_metrics", "edits", "max_characters"}
    used |= {"require", "rules", "max_repeats"}
    if unused := sorted(program.model_dump(exclude_defaults=True, exclude=used)):
        raise InputError(f"evolve.optimize takes no program.{unused[0]}. Use evolve.run for that.")


def formula_source(config: Config, pickled: bytes | None = None) -> FormulaSource:
    """Return the source from which workers load a config's formula problem.

    `pickled` is the problem itself, if the user gave it as a Python object.
    """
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
    summary_type = FormulaSummary
    variation: ClassVar[str] = "mutation"

    @property
    def label(self) -> str:
        return Path(self.config.table.file or self.config.problem).stem.strip("<>")

    def survey(self, stored: FormulaSummary | None) -> Job[Survey[FormulaSummary]]:
        return partial(survey.survey, stored, bool(self.config.models))

    def baselines(self) -> Job[dict[str, Baseline]]:
        return survey.measure_baselines

    def trial(self, found: Survey[FormulaSummary], first: Prompt) -> Trial:
        def describe(answer: Completion) -> str:
            cut_off = answer.finish_reason == "length"
            proposal = read_reply(answer.reply, found.summary.variables, cut_off)[0]
            advice = advice_on_reply(answer.finish_reason)
            return f"{proposal.fault}. {advice}" if proposal.fault else proposal.text

        return Trial(first, describe)

    def kind(
        self,
        found: Survey[FormulaSummary],
        templates: Mapping[str, str],
        seconds: float | None,
        workers: int,
    ) -> Kind:
        search, seed = self.config.search, found.seeds[0]
        frugal = (search.fitting or search.tidying) and must_be_frugal(
            found.seconds, seconds, workers
        )
        told = search.model_copy(update={"fitting": False, "tidying": False} if frugal else {})
        prompter = Prompter(templates, found.summary, self.config.llm, told)
        if self.config.models:
            prompter.check(seed)
        return FormulaKind(found.summary, Effort(frugal, found.ranking.goal.loss(seed)), prompter)


@dataclass(frozen=True)
class _ProgramSetup:
    config: Config
    source: TaskSource | FunctionSource
    summary_type = ProgramSummary
    variation: ClassVar[str] = "tuning"

    @property
    def label(self) -> str:
        return self.source.folder.stem if isinstance(self.source, TaskSource) else "optimize"

    def survey(self, stored: ProgramSummary | None) -> Job[Survey[ProgramSummary]]:
        materials, has_models = self.source.materials(), bool(self.config.models)
        return jobs.shared(partial(program_survey.survey, materials, has_models))

    def baselines(self) -> Job[dict[str, Baseline]]:
        return program_survey.no_baselines

    def trial(self, found: Survey[ProgramSummary], first: Prompt) -> Trial:
        prompt = fixed_prompt([{"role": "user", "content": "Answer with the word ready."}])
        return Trial(prompt, lambda answer: answer.reply or advice_on_reply(answer.finish_reason))

    def kind(
        self,
        found: Survey[ProgramSummary],
        templates: Mapping[str, str],
        seconds: float | None,
        workers: int,
    ) -> Kind:
        config, seed, suffix = self.config, found.seeds[0], found.summary.suffix
        is_python, rules = suffix.lower() == ".py", config.program.rules
        prompter = ProgramPrompter(
            templates,
            found.summary,
            self.source.settings,
            seed,
            timeout=config.worker.timeout,
            memory_mb=config.worker.memory_mb,
            network=config.sandbox.network or not config.sandbox.enabled,
            tuning=is_python and config.search.mutation and not rules,
            packages=[name for name in _PACKAGES if is_python and importlib.util.find_spec(name)],
        )
        prompter.check(seed)
        verdicts = VerdictPrompter(templates, found.summary, rules, seed) if rules else None
        return ProgramKind(found.summary, prompter, verdicts, bool(config.models))
