"""This move chooses anew which variables a formula's products hold, and to which powers.

Each product is offered more variables, and all exponents are fitted at once. Then they are given up
one by one, or made plain, always where the loss's curvature says that it costs least. This crosses
valleys that single mutations cannot, since several variables may have to change places together.
"""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.variation.exponents import NEGLIGIBLE, ExponentFit, Logarithms
from evolve.formulas.variation.skeleton import Skeleton, skeleton_of
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.fitting.constants import Sample
from evolve_evaluator.formula.syntax.tree import variables

_NEW_VARIABLES = 10
_OFFERS = 50
"""At most this many new exponents are offered, over all products."""
_FEW = 10
"""With more exponents than this, they are only given up, and no formula is proposed."""
_JITTER = 0.02
"""Each exponent starts with this much noise, which sets apart products that start alike."""
_FIRST_STEPS, _LATER_STEPS = 15, 2
_STALE = 0.15
"""The curvature is trusted until the cuts since it was measured cost this share of the loss."""
_TRIES = 3
_COST_MARGIN, _LOSS_MARGIN = 2, 0.2
"""A cut is as predicted if it costs under this multiple of its `cost`, plus this share of the
loss."""
_VARIABLE_NODES, _NUMBER_NODES = 4, 2
"""A formula saves this many nodes by losing a variable with its exponent, or a number alone."""


class Powers:
    """Powers proposes variants of a formula whose products hold other variables and exponents."""

    def __init__(self, sample: Sample, positive: Sequence[str]) -> None:
        """Fit to `sample`, giving new exponents only to variables that are always `positive`."""
        self._sample = sample
        self._logs = Logarithms.of(sample, positive)

    def variants(self, tree: Expr, rng: random.Random) -> Iterator[Expr]:
        """Yield ever smaller variants of `tree`, each with its constants and exponents fitted."""
        skeleton = self._widened(skeleton_of(tree, self._logs.names, rng), tree, rng)
        fit = ExponentFit(skeleton, self._logs, self._sample)
        fit.unknowns[fit.first :] += [rng.gauss(0, _JITTER) for _ in range(fit.count)]
        _improve(fit, _FIRST_STEPS)
        _thin_out(fit)
        while fit.count <= _FEW and fit.loss < math.inf:
            _improve(fit, _LATER_STEPS)
            yield fit.formula()
            if not fit.count or not (cuts := _cheapest_cuts(fit)):
                return
            _make_best_cut(fit, cuts)

    def _widened(self, skeleton: Skeleton, tree: Expr, rng: random.Random) -> Skeleton:
        """Return `skeleton` with more variables in its products, each with an exponent of zero.

        The formula's values stay the same, but a fit can now bring those variables in. They are
        drawn from the positive variables: those in `tree`, and a few others.
        """
        used = [name for name in self._logs.names if name in variables(tree)]
        unused = [name for name in self._logs.names if name not in used]
        offered = used + rng.sample(unused, min(len(unused), _NEW_VARIABLES))
        products = {k: dict(exponents) for k, exponents in skeleton.products.items()}
        new = [
            (k, name) for k, name in itertools.product(products, offered) if name not in products[k]
        ]
        for k, name in rng.sample(new, min(len(new), _OFFERS)):
            products[k][name] = 0.0
        return Skeleton(skeleton.tree, products)


class _Savings(NamedTuple):
    """_Savings are conditions on the constants and exponents, each of which shortens the formula.

    An example is that some exponent is zero. Condition i holds if `rows[i] @ unknowns` equals
    `targets[i]`, and then saves `nodes[i]` nodes.
    """

    rows: Array
    targets: Array
    nodes: Array


class _Cut(NamedTuple):
    """A _Cut is a possible step to a smaller formula, such as setting one exponent to zero.

    `unknowns` holds the constants and exponents after the step, the others adjusted to make up for
    it.
    """

    cost: float
    """The curvature predicts that the loss rises by this much."""
    unknowns: Array


def _savings(fit: ExponentFit) -> _Savings:
    """List the conditions on the unknowns of `fit` that would each shorten its formula.

    An exponent may be 0 or ±1, or have the magnitude of another in its product. A constant may be
    ±1. While there are many exponents, only setting them to 0 is listed.
    """
    first = fit.first
    owners = fit.owners.tolist()
    unit = np.eye(len(fit.unknowns))
    signs = np.sign(fit.unknowns)
    if fit.count > _FEW:
        return _Savings(unit[first:], np.zeros(fit.count), np.full(fit.count, _VARIABLE_NODES))
    savings = []
    for i, owner in enumerate(owners, first):
        savings += [(unit[i], 0.0, _VARIABLE_NODES), (unit[i], signs[i], _NUMBER_NODES)]
        siblings = [j for j in range(first, i) if owners[j - first] == owner]
        for j in siblings:
            savings.append((signs[i] * unit[i] - signs[j] * unit[j], 0.0, _NUMBER_NODES))
    for k in range(first):
        if k not in fit.products:
            savings.append((unit[k], signs[k], _NUMBER_NODES))
        elif k in owners or k == 0:
            # This row gives the logarithm of the coefficient, once the centring is undone.
            centring = fit.logs.means[fit.bases] * (fit.owners == k)
            savings.append((np.append(unit[k, :first], -centring), 0.0, _NUMBER_NODES))
    return _Savings(*map(np.array, zip(*savings, strict=True)))


def _free_directions(fit: ExponentFit, savings: _Savings) -> Array:
    """Return, as rows, the directions in which the unknowns can move without undoing a saving.

    For example, an exponent that has been set to 1 must stay at 1.
    """
    made = savings.rows[np.abs(savings.rows @ fit.unknowns - savings.targets) < NEGLIGIBLE]
    if not len(made):
        return np.eye(len(fit.unknowns))
    _, sizes, directions = np.linalg.svd(made)
    return directions[(sizes > NEGLIGIBLE).sum() :]


def _improve(fit: ExponentFit, steps: int) -> None:
    """Fit the constants and exponents, without undoing a saving such as an exponent set to 1."""
    fit.improve(_free_directions(fit, _savings(fit)), steps)


def _cheapest_cuts(fit: ExponentFit) -> list[_Cut]:
    """Return the few steps to a smaller formula that should raise the loss least per node saved.

    The cheapest comes first. In each, the other unknowns are adjusted to make up for the change.
    """
    savings = _savings(fit)
    moves = savings.rows @ fit.covariance(_free_directions(fit, savings))
    variances = np.einsum("ij,ij->i", moves, savings.rows)
    misses = savings.rows @ fit.unknowns - savings.targets
    possible = (np.abs(misses) > NEGLIGIBLE) & (variances > NEGLIGIBLE)
    costs = np.where(possible, misses**2 / variances, np.inf)
    order = np.argsort(costs / savings.nodes)[: min(_TRIES, possible.sum())]
    return [_Cut(costs[i], fit.unknowns - moves[i] * misses[i] / variances[i]) for i in order]


def _make_best_cut(fit: ExponentFit, cuts: Sequence[_Cut]) -> None:
    """Move `fit` to the cut with the lowest measured loss.

    The `cuts` are measured in order, and only until one raises the loss about as little as
    predicted.
    """
    tried = []
    for cut in cuts:
        loss = fit.loss_at(cut.unknowns)
        tried.append((cut.unknowns, loss))
        if loss < fit.loss + _COST_MARGIN * cut.cost + _LOSS_MARGIN * abs(fit.loss):
            break
    fit.move_to(*min(tried, key=lambda each: each[1]))


def _thin_out(fit: ExponentFit) -> None:
    """Drop exponents from `fit`, the least useful first, until few are left.

    Most have almost no effect, so the loss is measured only once the predicted rises have added up.
    """
    unchecked = 0.0
    while fit.count > _FEW and fit.loss < math.inf and (cuts := _cheapest_cuts(fit)):
        unchecked += cuts[0].cost
        if unchecked < _STALE * abs(fit.loss):
            fit.move_to(cuts[0].unknowns, fit.loss)
        else:
            _make_best_cut(fit, cuts)
            _improve(fit, _LATER_STEPS)
            unchecked = 0.0
