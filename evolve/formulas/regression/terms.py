"""This module defines the terms of a sum, and the moves that lead from one term to another.

A term is a product of powers of atoms, which are columns or simple functions of them. A move is a
small term that another is multiplied by.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np

from evolve.formulas.regression.arguments import comparable_pairs, is_moderate
from evolve.formulas.regression.data import Data, typical_magnitude
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.syntax.operators import WAVES
from evolve_evaluator.formula.syntax.tree import call, operators, size

Term: TypeAlias = tuple[tuple[int, float], ...]
"""A term lists its atoms by their numbers, in order, each with its exponent."""

_FUNCTIONS_OF_COLUMNS = (
    *((op, exponent) for op in WAVES for exponent in (1.0, 2.0, -1.0)),
    *(("exp", 1.0), ("exp", -1.0), ("ln", 1.0)),
)
"""These functions of a single column are moves, each raised to the exponent beside it."""
_LARGEST_MOVE = 1e30


class Terms:
    """Terms builds and evaluates the terms of a sum, each a product of powers of atoms.

    An atom is a column or a simple function of columns, such as `sin(x)`, and is known by its
    index. Each is divided by its typical magnitude, so that its powers do not overflow.
    """

    def __init__(self, data: Data, allowed: Collection[str]) -> None:
        self._data, self._allowed = data, set(allowed)
        self._atoms: dict[Expr, int] = {}
        self._scaled: list[tuple[float, Array]] = []
        self.values = cache(self._values)
        self.term(dict.fromkeys(data.columns, 1.0))  # The columns get the first numbers.

    @cached_property
    def move_sets(self) -> list[list[Term]]:
        """Return three ever larger sets of moves, which are small factors to multiply a term by.

        The small sets come first because, among many moves, a wrong one often lowers the loss most.
        """
        whole = self._usable(_powers(self._data, (1, 2, 3)))
        halves = self._usable(_powers(self._data, (0.5,)))
        simple = [(), *whole, *self._usable(_functions_of_columns(self._data))]
        further = self._usable(_waves_of_pairs(self._data))
        return [[(), *whole], simple, [*simple, *halves, *further]]

    def term(self, powers: Mapping[Expr, float]) -> Term:
        """Return the term with these powers of atoms, and number any atom that is new."""
        for atom in [atom for atom in powers if atom not in self._atoms]:
            values = self._data.values(atom)
            self._atoms[atom] = len(self._scaled)
            scale = typical_magnitude(values)
            self._scaled.append((scale, values / scale))
        return tuple(sorted((self._atoms[atom], e) for atom, e in powers.items() if e))

    def product(self, term: Term, coefficient: float) -> Product:
        """Return `coefficient` times `term` as a `Product`, with the atoms' scaling undone."""
        atoms = list(self._atoms)
        scale = np.prod([np.float64(self._scaled[atom][0]) ** e for atom, e in term])
        return Product(float(coefficient / scale), {atoms[atom]: e for atom, e in term})

    def nodes(self, term: Term) -> int:
        """Estimate how many nodes `term` adds to a sum."""
        atoms = list(self._atoms)
        return 2 + sum(1 + size(atoms[atom]) + (0 if abs(e) == 1 else 2) for atom, e in term)

    def stems(self, term: Term) -> list[Term]:
        """Return the copies of `term` that each lack one of its functions.

        For `x*sin(y)*exp(z)`, they are `x*exp(z)` and `x*sin(y)`. The search can then put another
        function in the gap.
        """
        functions = [each for each in term if each[0] >= len(self._data.columns)]
        return [tuple(each for each in term if each != gone) for gone in functions]

    def _values(self, term: Term) -> Array:
        values = np.ones(len(self._data.target))
        for atom, exponent in term:
            values *= self._scaled[atom][1] ** exponent
        return values

    def _usable(self, moves: Iterator[Mapping[Expr, float]]) -> list[Term]:
        """Return as terms the moves whose operators are allowed and whose values are in range."""
        terms = (self.term(m) for m in moves if all(operators(a) <= self._allowed for a in m))
        return [term for term in terms if np.abs(self.values(term)).max() < _LARGEST_MOVE]


def times(term: Term, move: Term) -> Term:
    """Return the product of two terms."""
    powers = dict(term)
    for atom, exponent in move:
        powers[atom] = powers.get(atom, 0.0) + exponent
    return tuple(sorted(each for each in powers.items() if each[1]))


def _powers(data: Data, exponents: Collection[float]) -> Iterator[dict[Expr, float]]:
    """Yield the powers of one column, and of two, with each exponent in either sign."""
    for exponent, count in itertools.product(exponents, (1, 2)):
        for columns in itertools.combinations(data.columns, count):
            for powers in itertools.product((exponent, -exponent), repeat=count):
                yield dict(zip(columns, map(float, powers), strict=True))


def _functions_of_columns(data: Data) -> Iterator[dict[Expr, float]]:
    """Yield functions of one column, and squares of the sum or difference of two columns.

    None has a constant inside. A function such as `sin(2.5*x)` is left to `products` and mutation.
    """
    for column, (op, exponent) in itertools.product(data.columns, _FUNCTIONS_OF_COLUMNS):
        if op == "ln" or is_moderate(data, column):
            yield {call(op, column): exponent}
    for pair, op in itertools.product(comparable_pairs(data), "+-"):
        yield {call(op, *pair): 2.0}


def _waves_of_pairs(data: Data) -> Iterator[dict[Expr, float]]:
    """Yield waves of a column's square, and of two columns joined by +, -, * or /."""
    angles = [call("pow", column, 2.0) for column in data.columns]
    angles += [call(op, *pair) for pair in comparable_pairs(data) for op in "+-"]
    for a, b in itertools.combinations(data.columns, 2):
        angles += [call("*", a, b), call("/", a, b), call("/", b, a)]
    for angle, op in itertools.product(angles, WAVES):
        if is_moderate(data, angle):
            yield {call(op, angle): 1.0}
