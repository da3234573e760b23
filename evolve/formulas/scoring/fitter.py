"""What is done to a formula between the layers: fitting, pruning, rounding, the domain check."""

import math
from collections.abc import Callable
from functools import cached_property, partial

from evolve.config.sections import SearchSettings
from evolve.formulas.scoring.effort import Effort
from evolve.population.candidate import loosened
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr
from evolve_evaluator.formula.algebra.clutter import clutter
from evolve_evaluator.formula.algebra.respelling import respelled
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.domain.check import Domain
from evolve_evaluator.formula.fitting.cleaning import cleaned
from evolve_evaluator.formula.fitting.constants import (
    Loss,
    PackedSample,
    Sample,
    fit_by_gradient,
    fit_from_many_starts,
    fit_without_gradient,
    prune,
    round_constants,
    tree_loss,
)
from evolve_evaluator.formula.fitting.evidence import (
    Evidence,
    hoped_cost,
    is_empirical,
    numbers_cost,
)
from evolve_evaluator.formula.fitting.frequencies import retuned, waves_in
from evolve_evaluator.formula.syntax.tree import operators
from evolve_evaluator.problem import Split

_TOLERANCE = 0.003
"""The fraction of its loss that a formula may pay to lose a part, and again to lose digits."""
_HOPELESS = 0.25
"""A tidier formula that screens worse by this fraction is not tried on the training data."""
_GRADIENT_STEPS = {Split.SCREENING: 5, Split.TRAINING: 8}
_BLIND_EVALUATIONS = {Split.SCREENING: 24, Split.TRAINING: 30}
_STARTS, _STEPS_PER_START = 16, 6
_CLOSE_STEPS = 80


class Fitter:
    """A step does nothing where the settings or the effort rule it out."""

    def __init__(self, cascade: Cascade, settings: SearchSettings) -> None:
        self.cascade = cascade
        self.settings = settings
        self.effort = Effort()
        self.evidence: Evidence | None = getattr(cascade.problem, "evidence", None)
        self._needs_proof = False

    def varying(self, parent: Expr | None) -> None:
        """Say whose mutants come next; or `None`, before a model's formulas.

        Where the problem asks for it, mutants of a proven formula must be proven too. Among
        thousands, some would pass on the points by luck, with a pole just beside them.
        """
        asked = parent is not None and getattr(self.cascade.problem, "proven_mutants", False)
        self._needs_proof = bool(asked and self._domain and self._domain.is_proven(parent or 0.0))

    @cached_property
    def samples(self) -> dict[Split, Sample]:
        sample = getattr(self.cascade.problem, "sample", None)
        if sample is None or not self.settings.fitting:
            return {}
        return {split: PackedSample(sample(split)) for split in (Split.SCREENING, Split.TRAINING)}

    def tidied(
        self, tree: Expr, training_loss: Loss, unfit: Callable[[Expr], bool], thorough: bool
    ) -> Expr:
        """No part is pruned without which it would be `unfit`."""
        # Cleaning takes five times as long, which a search can spare only for what may be a law.
        if self.evidence and self.samples and (thorough or not is_empirical(tree)):
            clean = partial(cleaned, tree, self.samples[Split.TRAINING], self.evidence)
            return self._refitted(tree, clean)

        def loss_of(other: Expr) -> float:
            if self.loss(Split.SCREENING, other) > hopeless:
                return math.inf
            loss = training_loss(other)
            return math.inf if loss <= limit and self.risk(other) else loss

        def loss_if_fit(other: Expr) -> float:
            loss = loss_of(other)
            return math.inf if loss <= limit and unfit(other) else loss

        loss = training_loss(tree)
        # The floor lets an exact law, whose loss is rounding noise, shed its digits too.
        allowance = max(self.tolerance(loss) * abs(loss), 1e-3 * self.cascade.rules.gamma)
        hopeless = loosened(self.loss(Split.SCREENING, tree), _HOPELESS) + allowance
        limit = loss + allowance
        tree = self.simplified(prune(tree, loss_if_fit, limit))
        limit = training_loss(tree) + allowance
        return self.simplified(round_constants(tree, loss_of, limit))

    def tolerance(self, loss: float) -> float:
        """The fraction of `loss` that is too little to matter.

        A loss may hold a large constant, as a profit does. A fraction of that says nothing, so the
        price of nodes and the gain since the seed set a ceiling.
        """
        rules = self.cascade.rules
        if rules.min_gain or not loss:
            return _TOLERANCE
        gain = 0.0 if self.effort.seed_loss is None else self.effort.seed_loss - loss
        return min(_TOLERANCE, max(100 * rules.gamma, 1e-4 * gain) / abs(loss))

    def handicap(self, tree: Expr, loss: float) -> float:
        """The fraction of its loss by which `tree` must beat a formula with plain numbers."""
        if not self.settings.tidying:
            return 0.0
        if self.evidence:
            return self.evidence.handicap(numbers_cost(tree))
        # A law must not lose its place to its numbers, where a node's gain would earn it one.
        ceiling = self.cascade.rules.min_gain / 2 or math.inf
        return min(clutter(tree) * self.tolerance(loss), ceiling)

    def hoped_handicap(self, tree: Expr, loss: float) -> float:
        """The same once it is tidied."""
        if self.evidence and self.settings.tidying:
            return self.evidence.handicap(hoped_cost(tree))
        return self.handicap(tree, loss)

    def fit(self, split: Split, tree: Expr, goal: float) -> Expr:
        return self.accepted(tree, self.attempt(split, tree, goal))

    def attempt(self, split: Split, tree: Expr, goal: float) -> Expr:
        """A fit that is yet to be `accepted`."""
        if sample := self.samples.get(split):
            fit = partial(fit_by_gradient, tree, sample, _GRADIENT_STEPS[split], goal)
        else:
            loss_of = partial(self.loss, split)
            fit = partial(fit_without_gradient, tree, loss_of, _BLIND_EVALUATIONS[split])
        return self._guarded(tree, fit)

    def fit_from_many_starts(self, tree: Expr, starts: int = _STARTS) -> Expr:
        """Where gradients make that cheap; else not at all."""
        if not (sample := self.samples.get(Split.SCREENING)):
            return tree

        def fit() -> Expr:
            trees = [tree, *(retuned(tree, *wave, sample) for wave in waves_in(tree))]
            fits = (fit_from_many_starts(t, sample, starts, _STEPS_PER_START) for t in trees)
            return min(fits, key=lambda each: tree_loss(each, sample))

        return self._refitted(tree, fit)

    def fit_closely(self, tree: Expr) -> Expr:
        if sample := self.samples.get(Split.TRAINING):
            sample = getattr(self.cascade.problem, "whole_sample", sample)
            fit = partial(fit_by_gradient, tree, sample, _CLOSE_STEPS, converged=1e-5)
        else:
            loss_of = partial(self.loss, Split.TRAINING)
            fit = partial(fit_without_gradient, tree, loss_of, _CLOSE_STEPS)
        return self._refitted(tree, fit)

    def _refitted(self, tree: Expr, fit: Callable[[], Expr]) -> Expr:
        return self.accepted(tree, self._guarded(tree, fit))

    def _guarded(self, tree: Expr, fit: Callable[[], Expr]) -> Expr:
        """What `fit` makes of `tree`, unless fitting is off or fails."""
        if not self.settings.fitting or self.effort.frugal:
            return tree
        try:
            return self.cascade.guarded(fit)
        except FormulaError:
            return tree  # The cascade reports what is wrong with it.

    def accepted(self, tree: Expr, fitted: Expr) -> Expr:
        """The fit of `tree` in its simplest form, unless it has left the domain."""
        if fitted == tree:
            return tree
        fitted = respelled(self.simplified(fitted), self.cascade.operators)
        if not operators(fitted) <= set(self.cascade.operators):
            return tree
        return tree if self.risk(fitted) and not self.risk(tree) else fitted

    def loss(self, split: Split, tree: Expr) -> float:
        """The loss on the quickest data that stands for `split`; infinite if there is none."""
        if not (sample := self.samples.get(split)):
            return self.exact_loss(split, tree)
        try:
            return self.cascade.guarded(partial(tree_loss, tree, sample))
        except FormulaError:
            return math.inf

    def exact_loss(self, split: Split, tree: Expr) -> float:
        """The same on all of its data."""
        try:
            return self.cascade.loss(tree, split)
        except FormulaError:
            return math.inf

    def simplified(self, tree: Expr) -> Expr:
        if not self.settings.tidying:
            return tree
        simpler = simplify(tree)
        # x*x becomes x**2, which a problem without pow must not get.
        return simpler if operators(simpler) <= set(self.cascade.operators) else tree

    def risk(self, tree: Expr) -> str | None:
        return self._domain.risk(tree, self._needs_proof) if self._domain else None

    @cached_property
    def _domain(self) -> Domain | None:
        problem = self.cascade.problem
        if not (self.settings.domain_check and (limits := getattr(problem, "domains", None))):
            return None
        return Domain(limits, getattr(problem, "domain_points", None))
