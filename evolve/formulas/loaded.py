"""What a worker keeps from job to job: the problem, and the tools built on it."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from evolve.config.schema import CascadeSettings, SearchSettings
from evolve.formulas.inputs import RecordingFormula, joined
from evolve.formulas.judging import Judge
from evolve.formulas.mutation import Mutator
from evolve.formulas.problems import build_problem, plain_text, rules_for
from evolve.formulas.source import ProblemSource
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.cascade import Cascade, Verdict, as_number, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Array, Expr, Formula
from evolve_evaluator.problem import Split

Entrant: TypeAlias = str | Callable[[Split], float]
"""A formula, or a baseline that no formula expresses."""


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

    def test_losses(self, entrant: Entrant) -> tuple[float | None, float | None]:
        second = getattr(self.problem, "has_test_generalization", False)
        return (
            self.loss(entrant, Split.TEST),
            self.loss(entrant, Split.TEST_GENERALIZATION) if second else None,
        )

    def _beat(self) -> None:
        self._heartbeat.beat()
        if time.time() > self.deadline:
            raise OutOfTime

    @cached_property
    def mutator(self) -> Mutator:
        sample = self.fitter.samples.get(Split.SCREENING)
        return Mutator(self.typical_inputs, self.cascade.operators, sample)

    @cached_property
    def typical_inputs(self) -> Mapping[str, Array]:
        """Values of the variables: the problem's sample, or else what it calls a seed with."""
        if sample := getattr(self.problem, "sample", None):
            self.announce("")
            inputs = self.cascade.guarded(lambda: sample(Split.SCREENING).inputs)
            return {plain_text(name): values for name, values in inputs.items()}
        calls: list[dict[str, Array]] = []
        for seed in self.seeds:
            if not calls:
                self.recorded_loss(seed, Split.SCREENING, calls)
        seen = {n: x[np.isfinite(x)] for n, x in joined(calls, self.problem.variables).items()}
        return {name: values if values.size else np.ones(1) for name, values in seen.items()}
