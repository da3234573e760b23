"""Sparse sums of terms, for the target or for a transform of it, such as its square or its inverse.

Terms are added greedily, more than are needed, and then eliminated. Once the right ones are among
them the fit is exact, and all others go for nothing.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data, log_magnitude, orthonormal, unit
from evolve.formulas.regression.subsets import eliminations
from evolve.formulas.regression.terms import Term, Terms, times
from evolve.formulas.regression.transforms import Transformed, transforms
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.fitting.evidence import NODE_COST
from evolve_evaluator.formula.syntax.tree import call

_ROWS = 200
_RESTART_SIZES = (1, 2, 4, 7, 3)
"""Each pass starts from the best sum of that many terms that has not been a start."""
_ADDED = 5
_PURSUED_FURTHER = 2
"""So many transforms get a second search, with more terms at a time."""
_MOST_TERMS = 7
_KEPT, _PROPOSED = 4, 10
"""For each transform, and in all."""
_EXACT = 1e-18


class _Sum(NamedTuple):
    length: float
    coefficients: dict[Term, float]
    loss: float


def sums(data: Data, allowed: Collection[str]) -> Iterator[Expr]:
    data = data.rows(slice(_ROWS))
    terms, pursuits = Terms(data, allowed), []
    for transformed in transforms(data, allowed):
        pursuits.append(pursuit := _Pursuit(data, terms, transformed))
        for moves in terms.move_sets:
            pursuit.search(moves, _ADDED)
        if pursuit.is_done:
            break
    for pursuit in sorted(pursuits, key=lambda each: each.best[0].length)[:_PURSUED_FURTHER]:
        for moves in terms.move_sets:
            pursuit.search(moves, 2 * _ADDED)
    found = [(each, pursuit.transformed) for pursuit in pursuits for each in pursuit.best]
    for best, transformed in sorted(found, key=lambda pair: pair[0].length)[:_PROPOSED]:
        parts = [terms.product(*term) for term in best.coefficients.items()]
        yield from transformed.formulas(parts)


class _Pursuit:
    def __init__(self, data: Data, terms: Terms, transformed: Transformed) -> None:
        self._data, self._terms, self.transformed = data, terms, transformed
        self._weights, self._target = transformed.weights, transformed.weights * transformed.target
        self._found: dict[frozenset[Term], _Sum] = {}
        self._first = list(dict.fromkeys([(), *self._first_terms()]))

    def _first_terms(self) -> list[Term]:
        """What the closest product of powers becomes under the transform."""
        data, power = self._data, self.transformed.power
        if power == 0:
            positive = [column for column, values in data.logged.items() if values.min() > 0]
            return [self._terms.term({call("ln", column): 1.0}) for column in positive]
        exponents = data.power_law(log_magnitude(data.target))
        return [self._terms.term({x: float(round(e * power)) for x, e in exponents.items()})]

    @property
    def best(self) -> list[_Sum]:
        small = (each for each in self._found.values() if len(each.coefficients) <= _MOST_TERMS)
        return sorted(small, key=lambda each: each.length)[:_KEPT]

    @property
    def is_done(self) -> bool:
        """An exact sum of many terms may be no more than the series of a shorter one."""
        return any(each.loss < _EXACT and len(each.coefficients) <= 4 for each in self.best)

    def search(self, moves: Sequence[Term], added: int) -> None:
        factors = np.array([self._terms.values(move) for move in moves])
        start, started = self._first, set()
        for count in (*_RESTART_SIZES, 0):
            self._data.beat()
            chosen = [term for term in start if np.isfinite(self._rows([term])).all()]
            for _ in range(min(added, len(self._target) - len(chosen) - 2)):
                chosen += self._neighbour(chosen, moves, factors)
            self._eliminate(chosen)
            fresh = [key for key in self._found if len(key) == count and key not in started]
            if not fresh or self.is_done:
                return
            started.add(key := min(fresh, key=lambda key: self._found[key].length))
            start = list(self._found[key].coefficients)

    def _neighbour(self, chosen: list[Term], moves: Sequence[Term], factors: Array) -> list[Term]:
        """The one that gains most, if any gains. It is one of the `moves` from a known term."""
        stems = [stem for term in chosen for stem in self._terms.stems(term)]
        parents = list(dict.fromkeys([*chosen, *stems, *self._first[:2]]))
        rows = np.nan_to_num(self._rows(parents))
        known = orthonormal(np.array([unit(row) for row in rows[: len(chosen)]]))
        residuals = self._target - (known @ self._target) @ known
        probes = np.vstack([residuals, known])[:, None] * rows
        overlaps = (probes.reshape(-1, len(residuals)) @ factors.T) ** 2
        overlaps = overlaps.reshape(len(probes), len(parents), len(moves))
        whole = rows**2 @ (factors**2).T
        novel = whole - overlaps[1:].sum(axis=0)
        gains = np.nan_to_num(np.where(novel > 1e-12 * whole, overlaps[0] / novel, 0.0))
        parent, move = divmod(int(gains.argmax()), len(moves))
        term = times(parents[parent], moves[move])
        gained = gains[parent, move] > 1e-26 and np.isfinite(self._rows([term])).all()
        return [term] if gained and term not in chosen else []

    def _eliminate(self, chosen: list[Term]) -> None:
        for kept, coefficients, loss in eliminations(self._rows(chosen), self._target):
            terms = [chosen[index] for index in kept]
            if (key := frozenset(terms)) not in self._found:
                # Factors that terms share are written once, so they count for half.
                nodes = 2 * len(terms) + sum(map(self._terms.nodes, terms)) / 2
                length = self._data.evidence.misfit(loss + _EXACT / 100) + NODE_COST * nodes
                self._found[key] = _Sum(length, dict(zip(terms, coefficients, strict=True)), loss)

    def _rows(self, terms: Sequence[Term]) -> Array:
        return np.array([self._terms.values(term) for term in terms]) * self._weights
