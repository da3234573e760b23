"""What a worker keeps from job to job: the problem, and the tools built on it."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from evolve.config.schema import CascadeSettings, SearchSettings
from evolve.formulas.judging import Judge
from evolve.formulas.mutation import Mutator
from evolve.formulas.problems import build_problem, plain_text, rules_for
from evolve.formulas.source import ProblemSource
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.cascade import Cascade, Verdict, as_number, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Array, Formula
from evolve_evaluator.problem import Split

Entrant: TypeAlias = str | Callable[[Split], float]
"""A formula, or a baseline that no formula expresses."""

_RECORDED_CALLS = 2000
_RECORDED_VALUES = 500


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
        self.deadline = math.inf
        self.announce = heartbeat.announce
        self._heartbeat = heartbeat

    def verdict(self, text: str) -> Verdict:
        """On a formula as it is written."""
        if fatal := self.announce(text):
            return rejected(self.cascade.parse(text), 2, fatal)
        return self.cascade.score(text)

    def loss(self, entrant: Entrant, split: Split) -> float | None:
        if self.announce(entrant if isinstance(entrant, str) else "a baseline"):
            return None
        try:
            if isinstance(entrant, str):
                return self.cascade.loss(self.cascade.parse(entrant), split)
            loss = self.cascade.guarded(lambda: as_number(entrant(split)))
        except FormulaError:
            return None
        return loss if math.isfinite(loss) else None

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
        sample = self.judge.samples.get(Split.SCREENING)
        return Mutator(self.typical_inputs, self.cascade.operators, sample)

    @cached_property
    def typical_inputs(self) -> Mapping[str, Array]:
        """Values of the variables: the problem's sample, or else what it calls a seed with."""
        if sample := getattr(self.problem, "sample", None):
            self.announce("")
            inputs = self.cascade.guarded(lambda: sample(Split.SCREENING).inputs)
            return {plain_text(name): values for name, values in inputs.items()}
        seen: dict[str, list[Array]] = {name: [] for name in self.problem.variables}
        for seed in self.seeds:
            if not any(seen.values()) and not self.announce(seed):
                with contextlib.suppress(FormulaError):
                    spy = _Spy(self.cascade.parse(seed), seen)
                    self.cascade.guarded(lambda spy=spy: self.problem.loss(spy, Split.SCREENING))  # type: ignore[misc]
        return {name: np.concatenate(parts or [np.ones(1)]) for name, parts in seen.items()}


@dataclass(frozen=True)
class _Spy(Formula):
    seen: dict[str, list[Array]] = field(compare=False)

    def __call__(self, /, **inputs: ArrayLike) -> Array:
        for name, parts in self.seen.items():
            if name in inputs and len(parts) < _RECORDED_CALLS:
                values = np.asarray(inputs[name], dtype=np.float64).ravel()
                values = values[:: 1 + len(values) // _RECORDED_VALUES]
                if np.isfinite(values).any():
                    parts.append(values[np.isfinite(values)])
        return super().__call__(**inputs)
