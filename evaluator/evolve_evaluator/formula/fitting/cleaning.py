"""This module makes a formula plainer: it prunes needless parts, then rounds the constants.

`prune_and_round` offers one change after another to a `Draft`, which takes or refuses each. A
`FixedDraft` asks a given test and needs no gradients. A `RefittedDraft` lets the other constants
make up for the change, and asks the statistical evidence.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from evolve_evaluator.formula import Array, Call, Expr
from evolve_evaluator.formula.algebra.factoring import factored
from evolve_evaluator.formula.algebra.plain_numbers import named_numbers, number_cost, roundings
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.fitting.constants import Fit, PackedSample, Sample, tree_loss
from evolve_evaluator.formula.fitting.evidence import NODE_COST, Evidence, is_empirical
from evolve_evaluator.formula.syntax.tree import constants, replace, size, subtrees, with_constants

_MAX_PASSES = 3
_MAX_DIGITS = 12
_STEPS = 12
_REACH = 7.0
"""A constant may be moved by this many standard errors."""
_SHARP = 1e-5
"""A constant with a smaller relative error is not near a fraction or π by chance."""
_NEGLIGIBLE_NATS = 0.1
_SURPRISE = 3.0
"""A rounding is refused if it costs this many nats more than the curvature predicted."""
_RETRIES = 7
"""After a refusal, a constant is offered a value ten times closer, at most this many times."""
_REGULARIZER = 1e-13
"""This is added to the diagonal of the scaled curvature, so that it can be inverted."""
_SIMPLIFYING_VALUES = (0.0, 1.0, -1.0, 0.5)
"""A constant with one of these values may let nodes go, as in `x + 0` or `x**0.5`."""


class Draft(Protocol):
    """A Draft is a formula that is being pruned or rounded, and accepts or refuses each change."""

    @property
    def tree(self) -> Expr:
        """Return the formula with the changes taken so far."""

    def try_smaller(self, tree: Expr) -> bool:
        """Become the smaller `tree` if that is affordable, and return whether it was."""

    def plain_values(self) -> Iterator[tuple[int, Iterable[float]]]:
        """Yield the index of each constant in turn, with values to try for it, plainest first."""

    def try_value(self, index: int, value: float) -> bool:
        """Give one constant that value if that is affordable, and return whether it was."""


def prune_and_round(
    tree: Expr, draft_of: Callable[[Expr], Draft], simplified: Callable[[Expr], Expr] = simplify
) -> Expr:
    """Remove the needless parts of `tree`, and then round its constants.

    `draft_of` wraps a tree in the `Draft` that accepts or refuses each change. `simplified` is
    applied after each of the two stages.
    """
    tree = simplified(_pruned(draft_of(tree)))
    return simplified(_rounded(draft_of(tree)))


def _pruned(draft: Draft) -> Expr:
    """Replace operators by one of their arguments, until the draft refuses every such change."""
    while True:
        if not any(draft.try_smaller(smaller) for smaller in _reductions(draft.tree)):
            return draft.tree


def _reductions(tree: Expr) -> Iterator[Expr]:
    for place, node in subtrees(tree):
        if isinstance(node, Call):
            for arg in node.args:
                yield replace(tree, place, arg)


def _rounded(draft: Draft) -> Expr:
    """Give each constant the first plain value that the draft takes, or else leave it as it is."""
    for index, values in draft.plain_values():
        for value in values:
            if draft.try_value(index, value):
                break
    return draft.tree


def cleaned(tree: Expr, sample: Sample, evidence: Evidence) -> Expr:
    """Prune, round and factor `tree` as far as the evidence allows.

    The result is never one that the evidence supports less than `tree`.
    """
    draft_of = partial(RefittedDraft, sample=PackedSample.of(sample), evidence=evidence)
    versions = [tree]
    for _ in range(_MAX_PASSES):
        versions.append(prune_and_round(tree, draft_of))
        # Factoring may change the values, so its result counts only after another pass.
        smaller = simplify(factored(versions[-1]))
        if size(smaller) >= size(tree):
            break
        tree = smaller
    return min(versions, key=lambda each: evidence.length(each, tree_loss(each, sample)))


class FixedDraft:
    """A FixedDraft takes any change that `allows` passes, and leaves the other constants alone."""

    def __init__(self, tree: Expr, allows: Callable[[Expr], bool]) -> None:
        self.tree = tree
        self._allows = allows

    def try_smaller(self, tree: Expr) -> bool:
        """Become `tree` if it is allowed."""
        return self._try(tree)

    def plain_values(self) -> Iterator[tuple[int, Iterable[float]]]:
        """Yield each constant's index from left to right, with ever longer roundings of it."""
        for index, number in enumerate(constants(self.tree)):
            values = dict.fromkeys(float(f"{number:.{n}e}") for n in range(_MAX_DIGITS))
            yield index, [value for value in values if value != number]

    def try_value(self, index: int, value: float) -> bool:
        """Give one constant that value if the resulting tree is allowed."""
        return self._try(_with_value(self.tree, index, value))

    def _try(self, tree: Expr) -> bool:
        allowed = self._allows(tree)
        if allowed:
            self.tree = tree
        return allowed


class _Choice(NamedTuple):
    """A _Choice is the plain value that the evidence favours for one constant."""

    lead: float
    """It is this many nats ahead of the next best value."""
    constant: int
    value: float


class RefittedDraft:
    """A RefittedDraft refits the free constants after each change, and judges it by the evidence.

    Its plain values include fractions and multiples of π.
    """

    def __init__(self, tree: Expr, sample: Sample, evidence: Evidence) -> None:
        self._sample = sample
        self._evidence = evidence
        self._fit = Fit(tree, sample, keep_ones=True)
        self._refit()
        self._empirical = is_empirical(self.tree)

    @property
    def tree(self) -> Expr:
        """Return the formula with its fitted constants."""
        return self._fit.tree

    def try_smaller(self, tree: Expr) -> bool:
        """Switch to the smaller `tree` if the nodes saved outweigh the rise in the loss.

        Its linear constants are refitted first. Return whether the switch was made.
        """
        fit = Fit(tree, self._sample)
        saved_nodes = size(self._fit.shape) - size(tree)
        if self._misfit_over(self._fit.loss, fit) < NODE_COST * saved_nodes:
            self._fit = fit
            return True
        return False

    def plain_values(self) -> Iterator[tuple[int, Iterable[float]]]:
        """Yield the index of each free constant with values to try for it, clearest case first.

        A case is clear if its best plain value is far ahead of the second best. Once a constant has
        been yielded, later refits leave it alone.
        """
        fit = self._fit
        while fit.loss < math.inf and (covariance := self._measure_covariance()) is not None:
            self._covariance = covariance
            errors = np.sqrt(covariance.diagonal())
            surest = max(self._choose(k, errors[k]) for k in np.flatnonzero(fit.free).tolist())
            fit.free[surest.constant] = False
            yield surest.constant, self._ever_closer(surest, errors[surest.constant])

    def try_value(self, index: int, value: float) -> bool:
        """Set the constant at `index` to `value`, and let the free constants make up for it.

        If the loss rises far more than its curvature predicted, undo the change and return False.
        """
        fit, covariances = self._fit, self._covariance[index]
        numbers, loss = fit.numbers, fit.loss
        shift = value - numbers[index]
        predicted = shift**2 / covariances[index] / 2
        # The other constants start from where the curvature says that they make up for it best.
        moved = numbers + covariances / covariances[index] * shift
        moved[index] = value
        fit.move_to(moved)
        if self._misfit_over(loss, fit) > predicted + _NEGLIGIBLE_NATS:
            self._refit()
        if self._misfit_over(loss, fit) <= predicted + _SURPRISE:
            return True
        fit.numbers, fit.loss = numbers, loss
        return False

    def _refit(self) -> None:
        self._fit.improve(_STEPS, converged=_NEGLIGIBLE_NATS / self._evidence.rows)

    def _misfit_over(self, loss: float, fit: Fit) -> float:
        """Return by how many nats `fit` explains the data worse than a formula with that loss."""
        return self._evidence.misfit(fit.loss) - self._evidence.misfit(loss)

    def _measure_covariance(self) -> Array | None:
        """Return the covariance matrix of the free constants, or `None` if no constant is free.

        A constant that has no effect on the loss is first marked as fixed.
        """
        fit, evidence = self._fit, self._evidence
        _, curvature = fit.normal_equations(fit.free)
        scale = np.sqrt(curvature.diagonal())
        fit.free &= (scale > 0) & np.isfinite(scale)
        if not fit.free.any():
            return None
        inverse_scale = np.where(fit.free, 1 / scale, 0.0)
        scales = np.outer(inverse_scale, inverse_scale)
        regular = np.nan_to_num(curvature * scales) + _REGULARIZER * np.eye(len(scale))
        inverse = np.linalg.inv(regular) * scales
        return np.asarray(inverse * (fit.loss + evidence.floor) / evidence.rows)

    def _ever_closer(self, choice: _Choice, error: float) -> Iterator[float]:
        """Yield the chosen value, then those that ever smaller standard errors would choose."""
        yield choice.value
        for _ in range(_RETRIES):
            error /= 10
            yield self._choose(choice.constant, error).value

    def _choose(self, index: int, error: float) -> _Choice:
        """Choose the plainest value that the data allows for the constant at `index`.

        Each nearby value is charged for its digits, and for its distance from the fitted value in
        units of the standard error `error`. The cheapest value wins.
        """
        number, reach = float(self._fit.numbers[index]), _REACH * error
        if not 0 < error < math.inf:
            return _Choice(-math.inf, index, number)
        near = [number, *roundings(number, reach)]
        # Among many rough constants, some are near 3/π or 2/11 by chance.
        if not self._empirical or error < _SHARP * abs(number):
            near += named_numbers(number, reach)
        costs = {value: number_cost(value) for value in near}
        for value in _SIMPLIFYING_VALUES:
            if abs(value - number) <= 2 * reach:
                saved = _saved_nodes(self._fit.shape, index, value)
                costs[value] = number_cost(value) - NODE_COST * saved
        ranked = sorted((cost + ((x - number) / error) ** 2 / 2, x) for x, cost in costs.items())
        least, best = ranked[0]
        lead = ranked[1][0] - least if len(ranked) > 1 else 0.0
        return _Choice(lead, index, best)


@lru_cache(1000)
def _saved_nodes(tree: Expr, index: int, value: float) -> int:
    """Count the nodes that go if one constant has that value."""
    return size(simplify(tree)) - size(simplify(_with_value(tree, index, value)))


def _with_value(tree: Expr, index: int, value: float) -> Expr:
    numbers = constants(tree)
    numbers[index] = value
    return with_constants(tree, numbers)
