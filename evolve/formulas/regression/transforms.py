"""Transforms of the target under which a law may be a plain sum, and the way back."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data, typical
from evolve_evaluator.formula import Array, Call, Expr
from evolve_evaluator.formula.algebra.factoring import Product, factored, product_of, sum_of
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.operators import OPERATORS
from evolve_evaluator.formula.syntax.tree import call

_POWERS = (1.0, -1.0, 2.0, -2.0, 0.0, -0.5, 0.5)
"""Zero stands for the logarithm."""
_INVERSES = {"exp": "ln", "sin": "arcsin", "cos": "arccos", "tan": "arctan"}
_MODERATE = 0.3, 30.0
"""A function is applied only to a target whose largest magnitude lies between these."""
_NUDGE = 1e-6


class Transformed(NamedTuple):
    target: Array
    weights: Array
    """Under which its errors are those of the plain target, to first order."""
    power: float = 1.0
    scale: float = 1.0
    """By which the target was divided before the power."""
    inverse: str | None = None
    """Of the function, if one was applied."""

    def formulas(self, parts: Sequence[Product]) -> Iterator[Expr]:
        """For the plain target, given the terms of a sum for this one."""
        total = simplify(sum_of([part.tree for part in parts]))
        if self.inverse:
            yield call(self.inverse, factored(total))
        elif self.power == 0:
            yield factored(product_of([self.scale, *_exponential(parts)]))
        else:
            if self.power == 1:
                yield factored(sum_of([call("*", self.scale, part.tree) for part in parts]))
            # The overall factor is seldom a plain number, but the ratios within the sum often are.
            lead = max(part.coefficient for part in parts)
            inner = sum_of([Product(part.coefficient / lead, part.powers).tree for part in parts])
            outer = float(self.scale * np.float64(lead) ** (1 / self.power))
            yield factored(simplify(call("*", outer, call("pow", inner, 1 / self.power))))


def transforms(data: Data, allowed: Collection[str]) -> Iterator[Transformed]:
    """Those that can be undone on nearly all of the data. Noise may put a few rows out of reach."""
    for each, undone in _all_transforms(data, allowed):
        usable = np.isclose(undone, data.target, atol=0) & np.isfinite(each.weights * each.target)
        if ((data.weights * data.target)[usable] ** 2).sum() > 0.995:
            target, weights = (np.where(usable, x, 0.0) for x in (each.target, each.weights))
            yield each._replace(target=target, weights=weights)


def _all_transforms(data: Data, allowed: Collection[str]) -> Iterator[tuple[Transformed, Array]]:
    """Each with what undoing it gives."""
    scale = typical(data.target) * (1 if (data.weights**2 * data.target).sum() > 0 else -1)
    y, weights = data.target / scale, data.weights * abs(scale)
    for power in _POWERS:
        target = y**power if power else np.log(y)
        slopes = power * y ** (power - 1) if power else 1 / y
        undone = scale * (target ** (1 / power) if power else np.exp(target))
        # Near zero, noise is too large for the first order.
        reliable = weights if power == 1 else weights * (data.log_weights > 0)
        yield Transformed(target, reliable / np.abs(slopes), power, scale), undone
    if _MODERATE[0] < np.abs(data.target).max() < _MODERATE[1]:
        for op, inverse in _INVERSES.items():
            if inverse in allowed:
                target, nudged = (OPERATORS[op](data.target + step) for step in (0, _NUDGE))
                weights = data.weights / np.maximum(np.abs(nudged - target) / _NUDGE, 1e-2)
                yield Transformed(target, weights, inverse=inverse), OPERATORS[inverse](target)


def _exponential(parts: Sequence[Product]) -> Iterator[Expr]:
    """The factors of the exponential of a sum."""
    inside = []
    for part in parts:
        match list(part.powers.items()):
            case []:
                yield float(np.exp(part.coefficient))
            case [(Call("ln", (base,)), 1.0)]:
                yield call("pow", base, part.coefficient)
            case _:
                inside.append(part.tree)
    if inside:
        yield call("exp", sum_of(inside))
