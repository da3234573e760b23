"""What a function may be applied to, the simplest first."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from evolve.formulas.regression.data import Data, typical
from evolve_evaluator.formula import Expr
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.syntax.operators import WAVES
from evolve_evaluator.formula.syntax.tree import call

_EXPONENT_COSTS = {1.0: 0, 2.0: 1, 0.5: 2, 3.0: 2}
_MOST_COLUMNS = 5
_COMPARABLE = 30.0
"""Columns that differ by more than this factor are neither added nor subtracted."""
_SMALLEST_ANGLE, _LARGEST_ANGLE = 0.1, 100.0


def monomials(columns: Sequence[Expr]) -> Iterator[Product]:
    """Products of powers. Of each and its inverse, only one comes."""
    choices = (itertools.product(_EXPONENT_COSTS, repeat=n + 1) for n in range(_MOST_COLUMNS))
    for exponents in sorted(itertools.chain(*choices), key=_cost):
        for bases in itertools.combinations(columns, len(exponents)):
            for signs in itertools.product((1, -1), repeat=len(exponents) - 1):
                powers = (sign * e for sign, e in zip((1, *signs), exponents, strict=True))
                yield Product(1.0, dict(zip(bases, powers, strict=True)))


def _cost(exponents: Sequence[float]) -> int:
    """An exponent that several columns share is written once."""
    return len(exponents) + sum(_EXPONENT_COSTS[exponent] for exponent in set(exponents))


def both_ways(products: Iterator[Product]) -> Iterator[Product]:
    for product in products:
        yield from (product, Product(1.0, {}).times(product, -1))


def compounds(data: Data) -> Iterator[Product]:
    """A wave of one column or the difference of two, times a monomial in the others."""
    angles = [column for column in data.columns if is_moderate(data, column)]
    atoms = [(call(op, angle), {angle}) for angle in angles for op in WAVES]
    atoms += [(call("-", a, b), {a, b}) for a, b in comparable_pairs(data)]
    for monomial in itertools.chain([Product(1.0, {})], both_ways(monomials(data.columns))):
        for atom, used in atoms:
            if used.isdisjoint(monomial.powers):
                yield monomial.times(Product(1.0, {atom: 1.0}), 1)


def comparable_pairs(data: Data) -> Iterator[tuple[Expr, Expr]]:
    for a, b in itertools.combinations(data.columns, 2):
        if 1 / _COMPARABLE < typical(data.values(a)) / typical(data.values(b)) < _COMPARABLE:
            yield a, b


def is_moderate(data: Data, tree: Expr) -> bool:
    """Whether a wave or an exponential of it makes sense with no constant inside."""
    return bool(_SMALLEST_ANGLE < np.abs(data.values(tree)).max() < _LARGEST_ANGLE)
