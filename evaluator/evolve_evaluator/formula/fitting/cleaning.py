"""Making a formula as plain as the evidence allows: fewer parts, and constants such as 2 or 1/3."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.algebra.factoring import factored
from evolve_evaluator.formula.algebra.plain_numbers import named_numbers, number_cost, roundings
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.fitting.constants import Fit, Sample, reductions, tree_loss
from evolve_evaluator.formula.fitting.evidence import NODE_COST, Evidence, is_empirical
from evolve_evaluator.formula.syntax.tree import constants, size, with_constants

_REACH = 7.0
"""How far a constant may be moved, in standard errors."""
_SHARP = 1e-5
_STEPS = 12
_ROUNDS = 3
_SURPRISE = 3.0
"""A rounding is taken back if it costs this many nats more than the curvature said."""


class _Rounding(NamedTuple):
    lead: float
    """In nats, over the next best value for the same constant."""
    place: int
    number: float
    misfit: float


def cleaned(tree: Expr, sample: Sample, evidence: Evidence) -> Expr:
    """Never one that the evidence supports less."""

    def length(other: Expr) -> float:
        return evidence.length(other, tree_loss(other, sample))

    best = tree
    for _ in range(_ROUNDS):
        rounded = simplify(_rounded(tree, sample, evidence))
        best = min(best, rounded, key=length)
        tree = min(_pruned(rounded, sample, evidence), simplify(factored(rounded)), key=size)
        if size(tree) >= size(rounded):
            break
    return best


def _pruned(tree: Expr, sample: Sample, evidence: Evidence) -> Expr:
    """Without an operator and one of its arguments, if the others can make up for them."""

    def length(fit: Fit) -> float:
        return evidence.misfit(fit.loss) + NODE_COST * size(fit.shape)

    return simplify(min((Fit(each, sample) for each in (tree, *reductions(tree))), key=length).tree)


def _rounded(tree: Expr, sample: Sample, evidence: Evidence) -> Expr:
    """Each constant in turn gets a plain value, the surest first, and the rest are refitted."""
    fit = Fit(tree, sample, keep_ones=True)
    converged, trust = 0.1 / evidence.rows, np.ones(len(fit.numbers))
    fit.improve(_STEPS, converged=converged)
    empirical = is_empirical(fit.tree)
    while fit.loss < math.inf and (covariance := _covariance(fit, evidence)) is not None:
        errors = trust * np.sqrt(covariance.diagonal())
        free = np.flatnonzero(fit.free).tolist()
        options = (_best_rounding(fit, k, errors[k], empirical) for k in free)
        _, k, number, misfit = max(options)
        numbers, loss = fit.numbers, fit.loss
        moved = numbers + covariance[k] / covariance[k, k] * (number - numbers[k])
        moved[k], fit.free[k] = number, False
        fit.move_to(moved)
        if evidence.misfit(fit.loss) - evidence.misfit(loss) > misfit + 0.1:
            fit.improve(_STEPS, converged=converged)
        if evidence.misfit(fit.loss) - evidence.misfit(loss) > misfit + _SURPRISE:
            fit.numbers, fit.loss, fit.free[k] = numbers, loss, trust[k] > 1e-6
            trust[k] /= 10
    return fit.tree


def _covariance(fit: Fit, evidence: Evidence) -> Array | None:
    """Of the free constants, if there are any. One that has no effect is free no longer."""
    _, curvature = fit.normal_equations(fit.free)
    scale = np.sqrt(curvature.diagonal())
    fit.free &= (scale > 0) & np.isfinite(scale)
    if not fit.free.any():
        return None
    scales = np.outer(*[np.where(fit.free, 1 / scale, 0.0)] * 2)
    regular = np.nan_to_num(curvature * scales) + 1e-13 * np.eye(len(scale))
    return np.asarray(np.linalg.inv(regular) * scales * (fit.loss + evidence.floor) / evidence.rows)


def _best_rounding(fit: Fit, place: int, error: float, empirical: bool) -> _Rounding:
    number, reach = float(fit.numbers[place]), _REACH * error
    if not 0 < error < math.inf:
        return _Rounding(-math.inf, place, number, 0.0)
    near = [number, *roundings(number, reach)]
    # Among many rough constants, some are near 3/π or 2/11 by chance.
    if not empirical or error < _SHARP * abs(number):
        near += named_numbers(number, reach)
    costs = {each: number_cost(each) for each in near}
    for special in (0.0, 1.0, -1.0, 0.5):
        if abs(special - number) <= 2 * reach:
            costs[special] = number_cost(special) - NODE_COST * _saved(fit.shape, place, special)
    misfits = {each: ((each - number) / error) ** 2 / 2 for each in costs}
    ranked = sorted((cost + misfits[each], each) for each, cost in costs.items())
    (least, best), (second, _) = ranked[0], ranked[min(1, len(ranked) - 1)]
    return _Rounding(second - least, place, best, misfits[best])


@lru_cache(1000)
def _saved(shape: Expr, place: int, number: float) -> int:
    """The nodes that go if one constant has that value."""
    numbers = constants(shape)
    numbers[place] = number
    return size(simplify(shape)) - size(simplify(with_constants(shape, numbers)))
