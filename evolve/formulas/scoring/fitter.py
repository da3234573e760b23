"""This module does the work between the cascade's layers: fitting, tidying, the domain check."""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

from evolve.config.sections import SearchSettings
from evolve.formulas.scoring.effort import Effort
from evolve.population.ranking import worsen_by
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr
from evolve_evaluator.formula.algebra.clutter import clutter
from evolve_evaluator.formula.algebra.folding import folded, is_folded
from evolve_evaluator.formula.algebra.respelling import respelled
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.domain.check import Domain
from evolve_evaluator.formula.fitting.cleaning import FixedDraft, cleaned, prune_and_round
from evolve_evaluator.formula.fitting.constants import (
    Loss,
    PackedSample,
    Sample,
    fit_by_gradient,
    fit_from_many_starts,
    fit_without_gradient,
    tree_loss,
)
from evolve_evaluator.formula.fitting.evidence import (
    hoped_cost,
    is_empirical,
    numbers_cost,
)
from evolve_evaluator.formula.fitting.frequencies import retuned, waves_in
from evolve_evaluator.formula.syntax.tree import operators, size
from evolve_evaluator.problem import Split

_TOLERANCE = 0.003
"""Pruning may raise a formula's loss by this fraction, and rounding by as much again."""
_TOLERATED_NODES, _TOLERATED_GAIN = 100, 1e-4
"""Without a `min_gain`, that rise is capped by the larger of two amounts: the price of this many
nodes, and this share of the gain over the seed."""
_LEAST_ALLOWANCE = 1e-3
"""The loss may always rise by this share of a node's price, so that an exact law is rounded too."""
_HOPELESS = 0.25
"""A tidier formula that screens worse by this fraction is not tried on the training data."""
_GRADIENT_STEPS = {Split.SCREENING: 5, Split.TRAINING: 8}
_BLIND_EVALUATIONS = {Split.SCREENING: 24, Split.TRAINING: 30}
_STARTS, _STEPS_PER_START = 16, 6
_CLOSE_STEPS = 80
_CLOSELY_CONVERGED = 1e-5


class Fitter:
    """A Fitter fits, simplifies, prunes and rounds a problem's formulas, and checks their domain.

    A step does nothing where the settings or the effort rule it out.
    """

    def __init__(self, cascade: Cascade, settings: SearchSettings) -> None:
        self.cascade = cascade
        self.settings = settings
        self.effort = Effort()
        self.evidence = cascade.problem.evidence
        self._needs_proof = False

    def note_parent(self, parent: Expr | None) -> None:
        """Set how strictly `risk` checks the next formulas, which are mutants of `parent`.

        Pass `None` if they are not mutants. If the problem sets `proven_mutants` and intervals
        prove the parent finite, they must prove its mutants finite too. A check at sample points is
        not enough: among thousands of mutants, some would pass it with a pole just beside a point.
        """
        asked = parent is not None and self.cascade.problem.proven_mutants
        self._needs_proof = bool(asked and self._domain and self._domain.is_proven(parent or 0.0))

    @cached_property
    def samples(self) -> dict[Split, Sample]:
        """Return the samples for fitting by gradient; none if the problem or settings give none."""
        sample = self.cascade.problem.sample
        if sample is None or not self.settings.fitting:
            return {}
        return {split: PackedSample(sample(split)) for split in (Split.SCREENING, Split.TRAINING)}

    def tidied(
        self, tree: Expr, training_loss: Loss, unfit: Callable[[Expr], bool], thorough: bool
    ) -> Expr:
        """Return `tree` with needless parts pruned and its constants rounded.

        If the problem has `evidence`, each change is refitted and judged by description length.
        That is slow, so a tree with many arbitrary numbers gets it only if `thorough`.

        Otherwise pruning and rounding may each raise the `training_loss` by the `tolerance`, and a
        pruned tree is refused if `unfit` is true of it.
        """
        # Refitting takes several times as long, which a search can spare only for a likely law.
        if self.evidence and self.samples and (thorough or not is_empirical(tree)):
            clean = partial(cleaned, tree, self.samples[Split.TRAINING], self.evidence)
            return self._refitted(tree, clean)

        starting_loss = cache(training_loss)
        loss = starting_loss(tree)
        floor = _LEAST_ALLOWANCE * self.cascade.rules.gamma
        allowance = max(self.tolerance(loss) * abs(loss), floor)
        hopeless = worsen_by(self.loss(Split.SCREENING, tree), _HOPELESS) + allowance

        def draft_of(start: Expr) -> FixedDraft:
            limit = starting_loss(start) + allowance

            def allows(other: Expr) -> bool:
                return (
                    self.loss(Split.SCREENING, other) <= hopeless
                    and training_loss(other) <= limit
                    and not self.risk(other)
                    and not (size(other) < size(start) and unfit(other))
                )

            return FixedDraft(start, allows)

        return prune_and_round(tree, draft_of, self.simplified)

    def tolerance(self, loss: float) -> float:
        """Return the fraction by which `loss` may rise without that mattering.

        It is normally a small fixed fraction. But a loss such as a negated profit may hold a large
        constant offset, which would make that too generous. So unless the rules have a `min_gain`,
        it is capped by the price of nodes or by the gain over the seed, whichever allows more.
        """
        rules = self.cascade.rules
        if rules.min_gain or not loss:
            return _TOLERANCE
        gain = 0.0 if self.effort.seed_loss is None else self.effort.seed_loss - loss
        ceiling = max(_TOLERATED_NODES * rules.gamma, _TOLERATED_GAIN * gain)
        return min(_TOLERANCE, ceiling / abs(loss))

    def handicap(self, tree: Expr, loss: float) -> float:
        """Return the penalty for the unwieldy numbers in `tree`, as a fraction of its `loss`.

        To outrank a formula with plain numbers, `tree` must have a loss that is lower by this much.
        """
        if not self.settings.tidying:
            return 0.0
        if self.evidence:
            return self.evidence.handicap(numbers_cost(tree))
        # The penalty stays under the gain asked of a node, so it cannot cancel such a gain.
        min_gain = self.cascade.rules.min_gain
        ceiling = min_gain / 2 if min_gain else math.inf
        return min(clutter(tree) * self.tolerance(loss), ceiling)

    def hoped_handicap(self, tree: Expr, loss: float) -> float:
        """Return the `handicap` that `tree` is expected to have once it is tidied."""
        if self.evidence and self.settings.tidying:
            return self.evidence.handicap(hoped_cost(tree))
        return self.handicap(tree, loss)

    def fit(self, split: Split, tree: Expr, goal: float) -> Expr:
        """Return `tree` after a short fit on `split`, or unchanged if the fit is not `accepted`."""
        return self.accepted(tree, self.attempt(split, tree, goal))

    def attempt(self, split: Split, tree: Expr, goal: float) -> Expr:
        """Return a short fit of `tree` on `split`, which is yet to be `accepted`.

        A fit by gradient gives up once its loss is not expected to get under `goal`.
        """
        if sample := self.samples.get(split):
            fit = partial(fit_by_gradient, tree, sample, _GRADIENT_STEPS[split], goal)
        else:
            loss_of = partial(self.loss, split)
            fit = partial(fit_without_gradient, tree, loss_of, _BLIND_EVALUATIONS[split])
        return self._guarded(tree, fit)

    def fit_from_many_starts(self, tree: Expr, starts: int = _STARTS) -> Expr:
        """Return the best of the fits of `tree` from many starting constants and wave frequencies.

        If the problem gives no gradients, `tree` is returned unchanged.
        """
        if not (sample := self.samples.get(Split.SCREENING)):
            return tree

        def fit() -> Expr:
            trees = [tree, *(retuned(tree, *wave, sample) for wave in waves_in(tree))]
            fits = (fit_from_many_starts(t, sample, starts, _STEPS_PER_START) for t in trees)
            return min(fits, key=lambda each: tree_loss(each, sample))

        return self._refitted(tree, fit)

    def fit_closely(self, tree: Expr) -> Expr:
        """Return `tree` after a long fit on the training data."""
        if sample := self.samples.get(Split.TRAINING):
            sample = self.cascade.problem.whole_sample or sample
            fit = partial(fit_by_gradient, tree, sample, _CLOSE_STEPS, converged=_CLOSELY_CONVERGED)
        else:
            loss_of = partial(self.loss, Split.TRAINING)
            fit = partial(fit_without_gradient, tree, loss_of, _CLOSE_STEPS)
        return self._refitted(tree, fit)

    def _refitted(self, tree: Expr, fit: Callable[[], Expr]) -> Expr:
        """Return what `fit` makes of `tree`, if it succeeds and is `accepted`."""
        return self.accepted(tree, self._guarded(tree, fit))

    def _guarded(self, tree: Expr, fit: Callable[[], Expr]) -> Expr:
        """Return what `fit` makes of `tree`, or `tree` itself if fitting is off or fails."""
        if not self.settings.fitting or self.effort.frugal:
            return tree
        try:
            return self.cascade.guarded(fit)
        except FormulaError:
            return tree  # The cascade reports what is wrong with it.

    def accepted(self, tree: Expr, fitted: Expr) -> Expr:
        """Return `fitted` in its simplest form, or else the `tree` that it was fitted from.

        A fit is refused if it needs an operator that is not allowed, or has left the domain.
        """
        if fitted == tree:
            return tree
        fitted = respelled(self.simplified(fitted), self.cascade.operators)
        if not operators(fitted) <= set(self.cascade.operators):
            return tree
        return tree if self.risk(fitted) and not self.risk(tree) else fitted

    def loss(self, split: Split, tree: Expr) -> float:
        """Return the loss of `tree` on the sample of `split` that is used for fitting.

        That is quicker than `exact_loss`, which is used if there is no sample. An error gives
        infinity.
        """
        if not (sample := self.samples.get(split)):
            return self.exact_loss(split, tree)
        try:
            return self.cascade.guarded(partial(tree_loss, tree, sample))
        except FormulaError:
            return math.inf

    def exact_loss(self, split: Split, tree: Expr) -> float:
        """Return the loss on all the data of `split`, or infinity on an error."""
        try:
            return self.cascade.loss(tree, split)
        except FormulaError:
            return math.inf

    def simplified(self, tree: Expr) -> Expr:
        """Return the canonical form of `tree` if that is allowed, or else fold its constants."""
        if self.settings.tidying:
            simpler = simplify(tree)
            # x*x becomes x**2, which a problem without pow must not get. And ln(x - x) becomes
            # ln(0), which cannot be parsed.
            if operators(simpler) <= set(self.cascade.operators) and is_folded(simpler):
                return simpler
        return folded(tree)

    def risk(self, tree: Expr) -> str | None:
        """Return why `tree` may be undefined in the problem's domain, or `None`."""
        return self._domain.risk(tree, self._needs_proof) if self._domain else None

    @cached_property
    def _domain(self) -> Domain | None:
        problem = self.cascade.problem
        if not (self.settings.domain_check and (limits := problem.domains)):
            return None
        return Domain(limits, problem.domain_points or None)
