"""What a worker keeps from job to job: the problem, and the tools built on it."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeAlias, cast

import numpy as np

from evolve.config.sections import CascadeSettings, SearchSettings
from evolve.formulas.loading.inputs import RecordingFormula, joined
from evolve.formulas.loading.problems import build_problem, plain_text, rules_for
from evolve.formulas.loading.source import ProblemSource
from evolve.formulas.regression.schedule import Proposers
from evolve.formulas.scoring.judging import Judge
from evolve.formulas.variation.mutation import Mutator
from evolve.formulas.variation.powers import Powers
from evolve.store.records import TestResult
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.cascade import Cascade, Verdict, as_number, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Array, Expr, Formula
from evolve_evaluator.formula.fitting.constants import Sample, load_kernels
from evolve_evaluator.problem import Split

Entrant: TypeAlias = str | Callable[[Split], float]
"""A formula, or a baseline that no formula expresses."""
_GRADIENTS = ("sample", "guiding_sample")


class OutOfTime(BaseException):
    """The run's time is up. Not an `Exception`, so that it is not taken for a formula's error."""


@dataclass(frozen=True)
class FormulaSource(ProblemSource):
    """A problem, and how its formulas are judged: all that a worker loads."""

    seeds: tuple[str, ...] = ()
    cascade: CascadeSettings = field(default_factory=CascadeSettings)
    search: SearchSettings = field(default_factory=SearchSettings)

    @property
    def name(self) -> str:
        return self.problem

    def load(self, heartbeat: Heartbeat) -> "LoadedProblem":
        np.seterr(all="ignore")
        return LoadedProblem(self, heartbeat)


class LoadedProblem:
    def __init__(self, source: FormulaSource, heartbeat: Heartbeat) -> None:
        self.source = source
        self.problem = build_problem(source)
        self.seeds = tuple(source.seeds or self.problem.seeds)
        self.cascade = Cascade(self.problem, rules_for(self.problem, source.cascade), self._beat)
        self.judge = Judge(self.cascade, source.search)
        self.fitter = self.judge.fitter
        self.deadline = math.inf
        self.announce = heartbeat.announce
        self._heartbeat = heartbeat
        if source.search.fitting and any(hasattr(self.problem, name) for name in _GRADIENTS):
            # Now, or the first compilation would count against a formula's time limit.
            load_kernels()

    def verdict(self, text: str) -> Verdict:
        """On a formula as it is written."""
        if fatal := self.announce(text):
            return rejected(self.cascade.parse(text), 2, fatal)
        return self.cascade.score(text)

    def loss(
        self, entrant: Entrant, split: Split, form: Callable[[Expr], Formula] = Formula
    ) -> float | None:
        if self.announce(entrant if isinstance(entrant, str) else "a baseline"):
            return None
        try:
            if isinstance(entrant, str):
                entrant = partial(self.problem.loss, form(self.cascade.parse(entrant)))
            loss = self.cascade.guarded(lambda: as_number(entrant(split)))
        except FormulaError:
            return None
        return loss if math.isfinite(loss) else None

    def recorded_loss(self, text: str, split: Split, calls: list[dict[str, Array]]) -> float | None:
        """Some of the values that the formula is called with are added to `calls`."""
        own: list[dict[str, Array]] = []
        loss = self.loss(text, split, lambda tree: RecordingFormula(tree, own))
        calls += own
        return loss

    def test(self, entrant: Entrant, name: str = "") -> TestResult:
        """An entrant that is no formula needs its `name` among the baselines."""
        second = getattr(self.problem, "has_test_generalization", False)
        figures = getattr(self.problem, "test_figures", None)
        return TestResult(
            self.loss(entrant, Split.TEST),
            self.loss(entrant, Split.TEST_GENERALIZATION) if second else None,
            figures(entrant if isinstance(entrant, str) else name) if figures else {},
        )

    def _beat(self) -> None:
        self._heartbeat.beat()
        if time.time() > self.deadline:
            raise OutOfTime

    @cached_property
    def mutator(self) -> Mutator:
        fitting, sample = self.source.search.fitting, self.fitter.samples.get(Split.SCREENING)
        guide = getattr(self.problem, "guiding_sample", sample) if fitting else None
        powers = self._powers(guide) if guide else None
        return Mutator(self.typical_inputs, self.cascade.operators, sample or guide, powers)

    @cached_property
    def proposers(self) -> Proposers | None:
        """For a problem whose data has a law to find."""
        search, evidence = self.source.search, self.fitter.evidence
        if not (evidence and search.fitting and search.tidying):
            return None
        rows, cascade = cast(Any, self.problem).sample(Split.TRAINING), self.cascade
        language = cascade.operators, cascade.rules.max_nodes
        return Proposers(
            rows.inputs, rows.target, rows.weights, evidence.floor, *language, self._beat
        )

    def _powers(self, guide: Sample) -> Powers | None:
        domains = getattr(self.problem, "domains", {})
        positive = [
            name
            for name, values in guide.inputs.items()
            if name in domains and domains[name][0] > 0 and 0 < values.min() < values.max()
        ]
        worth_it = len(positive) > 1 and "pow" in self.cascade.operators
        return Powers(guide, positive) if worth_it else None

    @cached_property
    def typical_inputs(self) -> Mapping[str, Array]:
        """Values of the variables: the problem's sample, or else what it calls a seed with."""
        if sample := getattr(self.problem, "sample", None):
            self.announce("")
            inputs = self.cascade.guarded(lambda: sample(Split.SCREENING).inputs)
            return {plain_text(name): values for name, values in inputs.items()}
        if guide := getattr(self.problem, "guiding_sample", None):
            return dict(guide.inputs)
        calls: list[dict[str, Array]] = []
        for seed in self.seeds:
            if not calls:
                self.recorded_loss(seed, Split.SCREENING, calls)
        seen = {n: x[np.isfinite(x)] for n, x in joined(calls, self.problem.variables).items()}
        return {name: values if values.size else np.ones(1) for name, values in seen.items()}
