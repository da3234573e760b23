"""The terms of a sum, which are products of powers of atoms, and the moves between them."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np

from evolve.formulas.regression.arguments import comparable_pairs, is_moderate
from evolve.formulas.regression.data import Data, typical
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.syntax.operators import WAVES
from evolve_evaluator.formula.syntax.tree import call, operators, size

Term: TypeAlias = tuple[tuple[int, float], ...]
"""Atoms by their numbers, in order, each with its exponent."""

_OF_COLUMNS = (
    *((op, exponent) for op in WAVES for exponent in (1.0, 2.0, -1.0)),
    *(("exp", 1.0), ("exp", -1.0), ("ln", 1.0)),
)
"""Functions, with their exponents."""


class Terms:
    """Each atom is divided by its typical magnitude, so that any power of it stays in range."""

    def __init__(self, data: Data, allowed: Collection[str]) -> None:
        self._data, self._allowed = data, set(allowed)
        self._atoms: dict[Expr, int] = {}
        self._scaled: list[tuple[float, Array]] = []
        self.values = cache(self._values)
        self.term(dict.fromkeys(data.columns, 1.0))  # So they get the first numbers.

    @cached_property
    def move_sets(self) -> list[list[Term]]:
        """Ever richer ones. Where many moves are on offer, a wrong one often gains most."""
        whole, halves = (self._usable(_powers(self._data, each)) for each in ((1, 2, 3), (0.5,)))
        simple = [(), *whole, *self._usable(_functions_of_columns(self._data))]
        further = self._usable(_waves_of_pairs(self._data))
        return [[(), *whole], simple, [*simple, *halves, *further]]

    def term(self, powers: Mapping[Expr, float]) -> Term:
        for atom in [atom for atom in powers if atom not in self._atoms]:
            values = self._data.values(atom)
            self._atoms[atom] = len(self._scaled)
            self._scaled.append((scale := typical(values), values / scale))
        return tuple(sorted((self._atoms[atom], e) for atom, e in powers.items() if e))

    def product(self, term: Term, coefficient: float) -> Product:
        atoms = list(self._atoms)
        scale = np.prod([np.float64(self._scaled[atom][0]) ** e for atom, e in term])
        return Product(float(coefficient / scale), {atoms[atom]: e for atom, e in term})

    def nodes(self, term: Term) -> int:
        atoms = list(self._atoms)
        return 2 + sum(1 + size(atoms[atom]) + 2 * (abs(e) != 1) for atom, e in term)

    def stems(self, term: Term) -> list[Term]:
        """Without one of its functions, so that another can take its place."""
        functions = [each for each in term if each[0] >= len(self._data.columns)]
        return [tuple(each for each in term if each != gone) for gone in functions]

    def _values(self, term: Term) -> Array:
        values = np.ones(len(self._data.target))
        for atom, exponent in term:
            values *= self._scaled[atom][1] ** exponent
        return values

    def _usable(self, moves: Iterator[Mapping[Expr, float]]) -> list[Term]:
        terms = (self.term(m) for m in moves if all(operators(a) <= self._allowed for a in m))
        return [term for term in terms if np.abs(self.values(term)).max() < 1e30]


def times(term: Term, move: Term) -> Term:
    powers = dict(term)
    for atom, exponent in move:
        powers[atom] = powers.get(atom, 0.0) + exponent
    return tuple(sorted(each for each in powers.items() if each[1]))


def _powers(data: Data, exponents: Collection[float]) -> Iterator[dict[Expr, float]]:
    """Of one column, or of two."""
    for exponent, count in itertools.product(exponents, (1, 2)):
        for columns in itertools.combinations(data.columns, count):
            for powers in itertools.product((exponent, -exponent), repeat=count):
                yield dict(zip(columns, map(float, powers), strict=True))


def _functions_of_columns(data: Data) -> Iterator[dict[Expr, float]]:
    """With no constant inside. Those with one come from `products` and from mutation."""
    for column, (op, exponent) in itertools.product(data.columns, _OF_COLUMNS):
        if op == "ln" or is_moderate(data, column):
            yield {call(op, column): exponent}
    for pair, op in itertools.product(comparable_pairs(data), "+-"):
        yield {call(op, *pair): 2.0}


def _waves_of_pairs(data: Data) -> Iterator[dict[Expr, float]]:
    angles = [call("pow", column, 2.0) for column in data.columns]
    angles += [call(op, *pair) for pair in comparable_pairs(data) for op in "+-"]
    for a, b in itertools.combinations(data.columns, 2):
        angles += [call("*", a, b), call("/", a, b), call("/", b, a)]
    for angle, op in itertools.product(angles, WAVES):
        if is_moderate(data, angle):
            yield {call(op, angle): 1.0}
