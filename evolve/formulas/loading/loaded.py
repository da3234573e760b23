"""A worker keeps its problem from job to job, with the tools that are built on it."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from evolve.config.sections import CascadeSettings, SearchSettings
from evolve.formulas.loading.inputs import RecordingFormula, join_calls
from evolve.formulas.loading.members import plain_text
from evolve.formulas.loading.problems import build_problem, rules_for
from evolve.formulas.loading.source import ProblemSource
from evolve.formulas.regression.schedule import ProposerRunner
from evolve.formulas.scoring.judging import Judge
from evolve.formulas.summary import TEST_SCENARIOS
from evolve.formulas.variation.mutation import Mutator
from evolve.formulas.variation.powers import Powers
from evolve.store.records import TestMetrics
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.cascade import Cascade, Verdict, as_losses, rejected
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Array, Expr, Formula
from evolve_evaluator.formula.fitting.constants import Sample, load_kernels
from evolve_evaluator.problem import Contender, Split

if TYPE_CHECKING:
    from evolve_evaluator.table.rows import Rows


class OutOfTime(BaseException):
    """The run's time is up. This is no `Exception`, so it is never taken for a formula's error."""


@dataclass(frozen=True)
class FormulaSource(ProblemSource):
    """A FormulaSource is all that a worker loads: a problem, and how its formulas are judged."""

    seeds: tuple[str, ...] = ()
    cascade: CascadeSettings = field(default_factory=CascadeSettings)
    search: SearchSettings = field(default_factory=SearchSettings)

    @property
    def name(self) -> str:
        """Return the problem as the config names it, for messages."""
        return self.problem

    def load(self, heartbeat: Heartbeat) -> "LoadedProblem":
        """Build the problem in this worker."""
        np.seterr(all="ignore")
        return LoadedProblem(self, heartbeat)


class LoadedProblem:
    """A LoadedProblem is a problem in a worker, with its cascade, judge, mutator and proposers."""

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
        if source.search.fitting and (self.problem.sample or self.problem.guiding_sample):
            # Later, the first compilation would count against a formula's time limit.
            load_kernels()

    def verdict(self, text: str) -> Verdict:
        """Score a formula as it is written, unless it has killed a worker."""
        if fatal := self.announce(text):
            return rejected(self.cascade.parse(text), 2, fatal)
        return self.cascade.score(text)

    def loss(
        self, contender: Contender, split: Split, form: Callable[[Expr], Formula] = Formula
    ) -> float | None:
        """Return a loss on one split, or `None` if there is none. `form` wraps a formula's tree."""
        losses = self.losses(contender, split, form)
        return None if losses is None else float(losses.mean())

    def losses(
        self, contender: Contender, split: Split, form: Callable[[Expr], Formula] = Formula
    ) -> Array | None:
        """Return what `loss` is the mean of: a value for each scenario, or else just one."""
        if self.announce(contender if isinstance(contender, str) else "a baseline"):
            return None

        def measure() -> Array:
            if not isinstance(contender, str):
                return as_losses(contender(split))
            formula = form(self.cascade.parse(contender))
            if split is Split.TEST and self.problem.unaveraged_test_loss:
                return self.problem.unaveraged_test_loss(formula)
            return as_losses(self.problem.loss(formula, split))

        try:
            losses = self.cascade.guarded(measure)
        except FormulaError:
            return None
        return losses if math.isfinite(losses.mean()) else None

    def recorded_loss(self, text: str, split: Split, calls: list[dict[str, Array]]) -> float | None:
        """Return a formula's loss, and add some of the values that it is called with to `calls`."""
        own: list[dict[str, Array]] = []
        loss = self.loss(text, split, lambda tree: RecordingFormula(tree, own))
        calls += own
        return loss

    def test(self, contender: Contender, name: str = "") -> TestMetrics:
        """Measure a formula's text, or a baseline's loss function, on the test data.

        For a function, pass the baseline's `name`, by which the problem finds its further figures.
        """
        metrics: TestMetrics = {}
        if figures := self.problem.test_figures:
            subject = contender if isinstance(contender, str) else name
            with contextlib.suppress(FormulaError):
                metrics |= self.cascade.guarded(partial(figures, subject))
        losses = self.losses(contender, Split.TEST)
        metrics["test_loss"] = None if losses is None else float(losses.mean())
        if losses is not None and losses.size > 1:
            metrics[TEST_SCENARIOS] = losses.size
        if self.problem.has_test_generalization:
            metrics["test_generalization_loss"] = self.loss(contender, Split.TEST_GENERALIZATION)
        return metrics

    def _beat(self) -> None:
        self._heartbeat.beat()
        if time.time() > self.deadline:
            raise OutOfTime

    @cached_property
    def mutator(self) -> Mutator:
        """Return the mutator, which gradients guide if the problem has them."""
        fitting, sample = self.source.search.fitting, self.fitter.samples.get(Split.SCREENING)
        guide = (self.problem.guiding_sample or sample) if fitting else None
        powers = self._powers(guide) if guide else None
        return Mutator(self.typical_inputs, self.cascade.operators, sample or guide, powers)

    @cached_property
    def proposers(self) -> ProposerRunner | None:
        """Return the proposers that work from the data, if the problem is a table."""
        search, evidence = self.source.search, self.fitter.evidence
        if not (evidence and search.fitting and search.tidying):
            return None
        assert self.problem.sample
        rows = cast("Rows", self.problem.sample(Split.TRAINING))
        language = self.cascade.operators, self.cascade.rules.max_nodes
        return ProposerRunner(
            rows.inputs, rows.target, rows.weights, evidence.floor, *language, self._beat
        )

    def _powers(self, guide: Sample) -> Powers | None:
        """Build the mutation that chooses new variables and exponents for a formula's products.

        It fits them to the sample `guide`. Return `None` if `pow` is not allowed, or if fewer than
        two variables both vary and are always positive.
        """
        domains = self.problem.domains
        positive = [
            name
            for name, values in guide.inputs.items()
            if name in domains and domains[name][0] > 0 and 0 < values.min() < values.max()
        ]
        worth_it = len(positive) > 1 and "pow" in self.cascade.operators
        return Powers(guide, positive) if worth_it else None

    @cached_property
    def typical_inputs(self) -> Mapping[str, Array]:
        """Return values of the variables: a sample's, or else those that a seed is called with."""
        if sample := self.problem.sample:
            self.announce("")
            inputs = self.cascade.guarded(lambda: sample(Split.SCREENING).inputs)
            return {plain_text(name): values for name, values in inputs.items()}
        if guide := self.problem.guiding_sample:
            return dict(guide.inputs)
        calls: list[dict[str, Array]] = []
        for seed in self.seeds:
            if not calls:
                self.recorded_loss(seed, Split.SCREENING, calls)
        seen = {n: x[np.isfinite(x)] for n, x in join_calls(calls, self.problem.variables).items()}
        return {name: values if values.size else np.ones(1) for name, values in seen.items()}
