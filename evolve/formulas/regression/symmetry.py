"""Shrinking a problem by its symmetries: two columns that act as one, or one that is only a factor.

The surrogate's slopes point to a symmetry. It is taken if a surrogate with one column fewer
predicts as well.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data
from evolve.formulas.regression.surrogate import USEFUL, Surrogate, surrogate
from evolve_evaluator.formula import Array, Expr, to_text
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.tree import call, variables

FEWEST_ROWS = 40
_EXPONENTS = (1.0, -1.0, 2.0, -2.0, 3.0, -3.0)
_HIGHEST_POWER = 12
_TRIED = 4
_AS_WELL, _EXACT = 1.1, 1e-9
_TRUSTED = 0.02
"""A model hears of a reduction only if its surrogate leaves less than this of the variance."""


class Reduction(NamedTuple):
    """The target is `factor` times the target of `data`."""

    factor: Expr
    data: Data
    error: float


class _Merge(NamedTuple):
    misfit: float
    gone: tuple[Expr, ...]
    new: tuple[Expr, ...]
    power: float
    """Of the first that is gone, as a factor."""


def reduced(data: Data) -> Reduction:
    factor, model = Product(1.0, {}), surrogate(data)
    while len(data.columns) > 1 and len(data.target) >= FEWEST_ROWS and model.error < 3 * USEFUL:
        trials = []
        merges = [each for each in _merges(data, model) if abs(each.power) <= _HIGHEST_POWER]
        for merge in sorted(merges, key=lambda merge: merge.misfit)[:_TRIED]:
            columns = (*(each for each in data.columns if each not in merge.gone), *merge.new)
            smaller = replace(data.over(call("pow", merge.gone[0], merge.power)), columns=columns)
            trials.append((surrogate(smaller), smaller, merge))
        if not trials:
            break
        other, smaller, merge = min(trials, key=lambda trial: trial[0].error)
        if not other.error < _AS_WELL * model.error + _EXACT:
            break
        factor = factor.times(Product.of(merge.gone[0]), merge.power)
        data, model = smaller, other
    return Reduction(factor.tree, data, model.error)


def findings(whole: Data, reduction: Reduction) -> str:
    """In words, for a model."""
    factor, data, error = reduction
    mean = np.asarray(np.average(whole.target, weights=whole.weights**2))
    if data.columns == whole.columns or not error < _TRUSTED * whole.loss(mean):
        return ""
    apart = "Apart from that factor, it" if factor != 1.0 else "It"
    form = f"f({', '.join(map(to_text, data.columns))})"
    lines = [f"The target seems to be {f'{to_text(factor)} * ' * (factor != 1.0)}{form}."]
    for column in data.columns:
        *names, last = sorted(variables(column))
        if names:
            group = f"{', '.join(names)} and {last}"
            lines.append(f"{apart} depends on {group} only through {to_text(column)}.")
    used = variables(factor).union(*map(variables, data.columns))
    if idle := [name for name in whole.inputs if name not in used]:
        lines.append(f"It does not seem to depend on {', '.join(idle)}.")
    return " ".join([*lines, f"A smooth f leaves errors of about {np.sqrt(error):.2%}."])


def _merges(data: Data, model: Surrogate) -> Iterator[_Merge]:
    """Each misfit is about the loss that the symmetry would bring if it were false."""
    values, slopes = data.weights * model.predict(model.columns), data.weights * model.slopes()
    scaled, spreads = slopes * model.columns, model.columns.std(axis=1)
    relative = spreads / np.sqrt(np.mean(model.columns**2, axis=1))

    def homogeneous(change: Array, base: int) -> tuple[float, float]:
        """The power p for which the `change` is p times the target, and what is left."""
        power = _plain(float(change @ values / (values @ values)), model.columns[base].min() > 0)
        return power, float(np.sum((change - power * values) ** 2))

    for i, a in enumerate(data.columns):
        power, left = homogeneous(scaled[i], i)
        yield _Merge(left * relative[i] ** 2, (a,), (), power)
    for (i, a), (j, b) in itertools.permutations(enumerate(data.columns), 2):
        for k in _EXPONENTS[2 * (i < j) :]:
            power, left = homogeneous(scaled[i] - k * scaled[j], i)
            merged = Product.of(b).times(Product.of(a), k).tree
            yield _Merge(
                left / (relative[i] ** -2 + (k / relative[j]) ** 2), (a, b), (merged,), power
            )
        if i < j:
            ratio = float(slopes[j] @ slopes[i] / (slopes[i] @ slopes[i] + 1e-300))
            ratio = float(np.sign(ratio)) if abs(abs(ratio) - 1) < 0.15 else float(f"{ratio:.3g}")
            left = float(np.sum((slopes[j] - ratio * slopes[i]) ** 2))
            merged = simplify(call("+", a, call("*", ratio, b)))
            yield _Merge(
                left / (spreads[j] ** -2 + (ratio / spreads[i]) ** 2), (a, b), (merged,), 0.0
            )


def _plain(power: float, positive_base: bool) -> float:
    """A whole or half power, if it is near one."""
    if not positive_base:
        return float(np.round(power))
    halves = float(np.round(2 * power) / 2)
    return halves if abs(power - halves) < 0.12 else float(np.round(power, 2))
