"""This module transforms the target so that a law may become a plain sum, and undoes that."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data, typical_magnitude
from evolve_evaluator.formula import Array, Call, Expr
from evolve_evaluator.formula.algebra.factoring import Product, factored, product_of, sum_of
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.operators import OPERATORS
from evolve_evaluator.formula.syntax.tree import call

_POWERS = (1.0, -1.0, 2.0, -2.0, 0.0, -0.5, 0.5)
"""The target is raised to each of these. Zero stands for the logarithm."""
_INVERSES = {"exp": "ln", "sin": "arcsin", "cos": "arccos", "tan": "arctan"}
_MODERATE = 0.3, 30.0
"""A function is applied only to a target whose largest magnitude lies between these."""
_NUDGE = 1e-6
_LEAST_COVERED = 0.995
"""A transform must be reversible on rows that hold more than this share of the squared target."""


class Transformed(NamedTuple):
    """A Transformed is the target after a power or a function, with what it takes to undo that."""

    target: Array
    weights: Array
    """With these weights, its errors are those of the plain target, to first order."""
    power: float = 1.0
    scale: float = 1.0
    """The target was divided by this before it was raised to the power."""
    inverse: str | None = None
    """If a function was applied to the target, this operator undoes it."""

    def formulas(self, parts: Sequence[Product]) -> Iterator[Expr]:
        """Yield formulas for the plain target, given the terms of a sum that fits this one."""
        total = simplify(sum_of([part.tree for part in parts]))
        if self.inverse:
            yield call(self.inverse, factored(total))
        elif self.power == 0:
            yield factored(product_of([self.scale, *_exponential_factors(parts)]))
        else:
            if self.power == 1:
                yield factored(sum_of([call("*", self.scale, part.tree) for part in parts]))
            # The overall factor is seldom a plain number, but the ratios within the sum often are.
            lead = max(part.coefficient for part in parts)
            inner = sum_of([Product(part.coefficient / lead, part.powers).tree for part in parts])
            outer = float(self.scale * np.float64(lead) ** (1 / self.power))
            yield factored(simplify(call("*", outer, call("pow", inner, 1 / self.power))))


def transforms(data: Data, allowed: Collection[str]) -> Iterator[Transformed]:
    """Yield the transforms of the target that can be undone on nearly all of the data.

    Noise may put a few rows out of reach, and those get no weight.
    """
    for each, undone in _all_transforms(data, allowed):
        usable = np.isclose(undone, data.target, atol=0) & np.isfinite(each.weights * each.target)
        if ((data.weights * data.target)[usable] ** 2).sum() > _LEAST_COVERED:
            target, weights = (np.where(usable, x, 0.0) for x in (each.target, each.weights))
            yield each._replace(target=target, weights=weights)


def _all_transforms(data: Data, allowed: Collection[str]) -> Iterator[tuple[Transformed, Array]]:
    """Yield every transform, together with the values that undoing it gives."""
    sign = 1 if (data.weights**2 * data.target).sum() > 0 else -1
    scale = sign * typical_magnitude(data.target)
    y = data.target / scale
    weights = data.weights * abs(scale)
    for power in _POWERS:
        if power == 0:
            target = np.log(y)
            slopes = 1 / y
            undone = scale * np.exp(target)
        else:
            target = y**power
            slopes = power * y ** (power - 1)
            undone = scale * target ** (1 / power)
        # Near zero, noise is too large for the first order.
        reliable = weights if power == 1 else weights * (data.log_weights > 0)
        yield Transformed(target, reliable / np.abs(slopes), power, scale), undone
    if _MODERATE[0] < np.abs(data.target).max() < _MODERATE[1]:
        for op, inverse in _INVERSES.items():
            if inverse in allowed:
                target, nudged = (OPERATORS[op](data.target + step) for step in (0, _NUDGE))
                weights = data.weights / np.maximum(np.abs(nudged - target) / _NUDGE, 1e-2)
                yield Transformed(target, weights, inverse=inverse), OPERATORS[inverse](target)


def _exponential_factors(parts: Sequence[Product]) -> Iterator[Expr]:
    """Yield the factors of the exponential of a sum. A term c·ln(x) becomes x**c."""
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
