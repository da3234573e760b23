"""This module lists the expressions that a function may be applied to, the simplest first."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from evolve.formulas.regression.data import Data, typical_magnitude
from evolve_evaluator.formula import Expr
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.syntax.operators import WAVES
from evolve_evaluator.formula.syntax.tree import call

_EXPONENT_COSTS = {1.0: 0, 2.0: 1, 0.5: 2, 3.0: 2}
"""These are the exponents on offer, each with what it adds to a monomial's cost."""
_MOST_COLUMNS = 5
_COMPARABLE_RATIO = 30.0
"""Columns that differ by more than this factor are neither added nor subtracted."""
_SMALLEST_ANGLE, _LARGEST_ANGLE = 0.1, 100.0


def monomials(columns: Sequence[Expr]) -> Iterator[Product]:
    """Yield products of powers of the columns, the simplest first.

    Of a product and its inverse, only the one whose first exponent is positive is yielded.
    """
    choices = (itertools.product(_EXPONENT_COSTS, repeat=n + 1) for n in range(_MOST_COLUMNS))
    for exponents in sorted(itertools.chain(*choices), key=_cost):
        for bases in itertools.combinations(columns, len(exponents)):
            for signs in itertools.product((1, -1), repeat=len(exponents) - 1):
                powers = (sign * e for sign, e in zip((1, *signs), exponents, strict=True))
                yield Product(1.0, dict(zip(bases, powers, strict=True)))


def _cost(exponents: Sequence[float]) -> int:
    """Rate a monomial's complexity. An exponent that several columns share counts once."""
    return len(exponents) + sum(_EXPONENT_COSTS[exponent] for exponent in set(exponents))


def with_inverses(products: Iterator[Product]) -> Iterator[Product]:
    """Yield each product, followed by its inverse."""
    for product in products:
        yield from (product, Product(1.0, {}).times(product, -1))


def compounds(data: Data) -> Iterator[Product]:
    """Yield products such as `sin(a)*c` and `(a - b)*c/d`, for use as a function's argument.

    Each is the sine or cosine of a column, or the difference of two columns, times a product of
    powers of the other columns.
    """
    angles = [column for column in data.columns if is_moderate(data, column)]
    atoms = [(call(op, angle), {angle}) for angle in angles for op in WAVES]
    atoms += [(call("-", a, b), {a, b}) for a, b in comparable_pairs(data)]
    for monomial in itertools.chain([Product(1.0, {})], with_inverses(monomials(data.columns))):
        for atom, used in atoms:
            if used.isdisjoint(monomial.powers):
                yield monomial.times(Product(1.0, {atom: 1.0}), 1)


def comparable_pairs(data: Data) -> Iterator[tuple[Expr, Expr]]:
    """Yield the pairs of columns that are close enough in magnitude to be added or subtracted."""
    for a, b in itertools.combinations(data.columns, 2):
        ratio = typical_magnitude(data.values(a)) / typical_magnitude(data.values(b))
        if 1 / _COMPARABLE_RATIO < ratio < _COMPARABLE_RATIO:
            yield a, b


def is_moderate(data: Data, tree: Expr) -> bool:
    """Tell whether the values of `tree` suit `sin`, `cos` or `exp` without being rescaled.

    They do if their largest magnitude is neither tiny nor huge.
    """
    return bool(_SMALLEST_ANGLE < np.abs(data.values(tree)).max() < _LARGEST_ANGLE)
