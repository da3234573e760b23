"""This module shrinks a problem by its symmetries.

Two columns may act as one, or a column may be only a factor of the target. The surrogate's slopes
point to such a symmetry. It is taken if a surrogate with one column fewer predicts as well.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data
from evolve.formulas.regression.surrogate import USEFUL_ERROR, Surrogate, surrogate
from evolve_evaluator.formula import Array, Expr, to_text
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.tree import call, variables

FEWEST_ROWS = 40
_UNIT_EXPONENTS, _HIGHER_EXPONENTS = (1.0, -1.0), (2.0, -2.0, 3.0, -3.0)
"""These are the k with which two columns may merge into b·a^k."""
_HIGHEST_POWER = 12
_MERGES_TRIED = 4
_ERROR_GROWTH = 1.1
"""A merge is taken only if the surrogate's error grows by less than this factor."""
_ERROR_SLACK = 1e-9
"""It may also grow by this amount, which matters where the fit is nearly exact."""
_HOPELESS_ERROR = 3 * USEFUL_ERROR
"""No symmetry is looked for in a surrogate whose error reaches this."""
_NEAR_UNIT_RATIO, _NEAR_HALF_POWER = 0.15, 0.12
"""Within these distances, a ratio of slopes is rounded to ±1, and a power to a multiple of 1/2."""
_TRUSTED_ERROR = 0.02
"""A model hears of a reduction only if its surrogate leaves less than this of the variance."""


class Reduction(NamedTuple):
    """A Reduction is a smaller problem: the original target is `factor` times that of `data`."""

    factor: Expr
    data: Data
    error: float
    """This is the error of the surrogate for `data`."""


class _Merge(NamedTuple):
    """A _Merge is a possible symmetry, under which the columns `new` replace those `gone`."""

    misfit: float
    """This is roughly the loss that assuming the symmetry would bring if it were false."""
    gone: tuple[Expr, ...]
    new: tuple[Expr, ...]
    power: float
    """The first column that is gone, to this power, is divided out of the target."""


def reduced(data: Data) -> Reduction:
    """Return the problem with as few columns as its symmetries allow.

    Columns are removed or merged one at a time, while a smooth fit predicts the target about as
    well.
    """
    factor = Product(1.0, {})
    model = surrogate(data)
    while (
        len(data.columns) > 1 and len(data.target) >= FEWEST_ROWS and model.error < _HOPELESS_ERROR
    ):
        trials = []
        merges = [each for each in _merges(data, model) if abs(each.power) <= _HIGHEST_POWER]
        for merge in sorted(merges, key=lambda merge: merge.misfit)[:_MERGES_TRIED]:
            columns = (*(each for each in data.columns if each not in merge.gone), *merge.new)
            divided = data.divided_by(call("pow", merge.gone[0], merge.power))
            smaller = replace(divided, columns=columns)
            trials.append((surrogate(smaller), smaller, merge))
        if not trials:
            break
        other, smaller, merge = min(trials, key=lambda trial: trial[0].error)
        if not other.error < _ERROR_GROWTH * model.error + _ERROR_SLACK:
            break
        factor = factor.times(Product.of(merge.gone[0]), merge.power)
        data, model = smaller, other
    return Reduction(factor.tree, data, model.error)


def findings(whole: Data, reduction: Reduction) -> str:
    """Describe the reduction in words for a model, or return "" if there is none to trust."""
    factor, data, error = reduction
    mean = np.asarray(np.average(whole.target, weights=whole.weights**2))
    if data.columns == whole.columns or not error < _TRUSTED_ERROR * whole.loss(mean):
        return ""
    form = f"f({', '.join(map(to_text, data.columns))})"
    subject = "It"
    if factor != 1.0:
        form = f"{to_text(factor)} * {form}"
        subject = "Apart from that factor, it"
    lines = [f"The target seems to be {form}."]
    for column in data.columns:
        *names, last = sorted(variables(column))
        if names:
            group = f"{', '.join(names)} and {last}"
            lines.append(f"{subject} depends on {group} only through {to_text(column)}.")
    used = variables(factor).union(*map(variables, data.columns))
    if idle := [name for name in whole.inputs if name not in used]:
        lines.append(f"It does not seem to depend on {', '.join(idle)}.")
    return " ".join([*lines, f"A smooth f leaves errors of about {np.sqrt(error):.2%}."])


def _merges(data: Data, model: Surrogate) -> Iterator[_Merge]:
    """Yield the ways in which the problem might do with one column fewer.

    A column a may only multiply the target by a power of a. Or two columns a and b may matter only
    through b·a^k, or only through a + c·b. Each way comes with a `misfit`, which says how strongly
    the slopes of `model` speak against it.
    """
    values = data.weights * model.predict(model.columns)
    slopes = data.weights * model.slopes()
    scaled = slopes * model.columns
    spreads = model.columns.std(axis=1)
    relative = spreads / np.sqrt(np.mean(model.columns**2, axis=1))

    def homogeneous(change: Array, base: int) -> tuple[float, float]:
        """Fit `change` as a power p times the target, and return p and the squared error."""
        fitted = float(change @ values / (values @ values))
        power = _round_power(fitted, model.columns[base].min() > 0)
        return power, float(np.sum((change - power * values) ** 2))

    for i, a in enumerate(data.columns):
        power, left = homogeneous(scaled[i], i)
        yield _Merge(left * relative[i] ** 2, (a,), (), power)
    for (i, a), (j, b) in itertools.permutations(enumerate(data.columns), 2):
        # With k = ±1, both orders of a pair are the same symmetry, so only one is tried.
        exponents = _HIGHER_EXPONENTS if i < j else _UNIT_EXPONENTS + _HIGHER_EXPONENTS
        for k in exponents:
            power, left = homogeneous(scaled[i] - k * scaled[j], i)
            merged = Product.of(b).times(Product.of(a), k).tree
            yield _Merge(
                left / (relative[i] ** -2 + (k / relative[j]) ** 2), (a, b), (merged,), power
            )
        if i < j:
            ratio = float(slopes[j] @ slopes[i] / (slopes[i] @ slopes[i] + 1e-300))
            if abs(abs(ratio) - 1) < _NEAR_UNIT_RATIO:
                ratio = float(np.sign(ratio))
            else:
                ratio = float(f"{ratio:.3g}")
            left = float(np.sum((slopes[j] - ratio * slopes[i]) ** 2))
            merged = simplify(call("+", a, call("*", ratio, b)))
            yield _Merge(
                left / (spreads[j] ** -2 + (ratio / spreads[i]) ** 2), (a, b), (merged,), 0.0
            )


def _round_power(power: float, positive_base: bool) -> float:
    """Round to a multiple of 1/2 if one is near, or else to two decimals.

    The power of a base that is not always positive is rounded to a whole number.
    """
    if not positive_base:
        return float(np.round(power))
    halves = float(np.round(2 * power) / 2)
    return halves if abs(power - halves) < _NEAR_HALF_POWER else float(np.round(power, 2))
