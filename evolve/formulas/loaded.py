"""What a worker keeps from task to task: the problem, and the tools built on it."""

import contextlib
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from evolve.config.schema import Config
from evolve.formulas.judging import Examiner
from evolve.formulas.mutation import Mutator
from evolve.formulas.problems import build_problem, rules_for
from evolve.formulas.source import digest
from evolve.workers.heartbeat import Pulse
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.errors import FormulaError, InputError
from evolve_evaluator.formula import Array, Formula
from evolve_evaluator.problem import Split

_RECORDED_CALLS = 2000
_RECORDED_VALUES = 500


class OutOfTime(BaseException):
    """The run's time is up. Not an `Exception`, so that it is not taken for a formula's error."""


class Bench:
    def __init__(self, config: Config, expected_digest: str, pulse: Pulse) -> None:
        self.digest = digest(config)
        if self.digest != expected_digest:
            raise InputError("The problem's files changed during the run. Resume with --rescore.")
        self.problem = build_problem(config)
        self.seeds = tuple(config.seeds or self.problem.seeds)
        self.cascade = Cascade(self.problem, rules_for(self.problem, config.cascade), self._beat)
        self.examiner = Examiner(self.cascade, config.search)
        self.deadline = math.inf
        self._pulse = pulse
        self._fatal: Mapping[str, str] = {}

    def begin(self, fatal: Mapping[str, str]) -> None:
        """Start a task, knowing which formulas killed a worker in earlier attempts at it."""
        self._fatal, self.deadline = fatal, math.inf
        self._pulse.subject = ""

    def announce(self, subject: str) -> str | None:
        """Name what is about to be evaluated. Gives its error, if it has killed a worker."""
        self._pulse.subject = subject
        return self._fatal.get(subject)

    def _beat(self) -> None:
        self._pulse.beat()
        if time.time() > self.deadline:
            raise OutOfTime

    @cached_property
    def mutator(self) -> Mutator:
        sample = self.examiner.samples.get(Split.SCREENING)
        return Mutator(self.typical_inputs, self.cascade.operators, sample)

    @cached_property
    def typical_inputs(self) -> Mapping[str, Array]:
        """Values of the variables: the problem's sample, or else what it calls a seed with."""
        if sample := getattr(self.problem, "sample", None):
            self.announce("")
            inputs: Mapping[str, Array] = self.cascade.guarded(
                lambda: sample(Split.SCREENING).inputs
            )
            return inputs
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
