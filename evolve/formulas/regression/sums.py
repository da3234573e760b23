"""This module proposes sparse sums of terms, for the target or a transform such as its square.

Terms are added greedily, more than are needed, and then eliminated. Once the right ones are among
them the fit is exact, and all others can be dropped at no cost.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data, log_magnitude, normalized, orthonormal
from evolve.formulas.regression.subsets import eliminations
from evolve.formulas.regression.terms import Term, Terms, times
from evolve.formulas.regression.transforms import Transformed, transforms
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.fitting.evidence import NODE_COST
from evolve_evaluator.formula.syntax.tree import call

_MOST_ROWS = 200
_RESTART_SIZES = (1, 2, 4, 7, 3)
"""Each later pass starts from the best sum of this many terms that has not yet been a start."""
_ADDED_PER_PASS = 5
_PURSUED_FURTHER = 2
"""This many transforms get a second search, with more terms at a time."""
_MOST_TERMS = 7
_KEPT_PER_TRANSFORM = 4
_PROPOSED = 10
_EXACT_LOSS = 1e-18
_MOST_TERMS_TO_STOP = 4
"""An exact sum of more terms may be no more than the series of a shorter one."""


class _Sum(NamedTuple):
    """A _Sum is a fitted sum of terms, with its description length and its loss."""

    length: float
    coefficients: dict[Term, float]
    loss: float


def sums(data: Data, allowed: Collection[str]) -> Iterator[Expr]:
    """Yield formulas in which the target, or a transform of it, is a sum of a few terms."""
    data = data.rows(slice(_MOST_ROWS))
    terms = Terms(data, allowed)
    pursuits = []
    for transformed in transforms(data, allowed):
        pursuit = _Pursuit(data, terms, transformed)
        pursuits.append(pursuit)
        for moves in terms.move_sets:
            pursuit.search(moves, _ADDED_PER_PASS)
        if pursuit.is_done:
            break
    for pursuit in sorted(pursuits, key=lambda each: each.best[0].length)[:_PURSUED_FURTHER]:
        for moves in terms.move_sets:
            pursuit.search(moves, 2 * _ADDED_PER_PASS)
    found = [(each, pursuit.transformed) for pursuit in pursuits for each in pursuit.best]
    for best, transformed in sorted(found, key=lambda pair: pair[0].length)[:_PROPOSED]:
        parts = [terms.product(*term) for term in best.coefficients.items()]
        yield from transformed.formulas(parts)


class _Pursuit:
    """A _Pursuit searches greedily for sums of terms that fit the target, or a transform of it.

    It remembers every sum that it finds.
    """

    def __init__(self, data: Data, terms: Terms, transformed: Transformed) -> None:
        self._data, self._terms, self.transformed = data, terms, transformed
        self._weights = transformed.weights
        self._target = transformed.weights * transformed.target
        self._found: dict[frozenset[Term], _Sum] = {}
        self._first = list(dict.fromkeys([(), *self._first_terms()]))

    def _first_terms(self) -> list[Term]:
        """Return the terms to start the search from, which express a power law for the target.

        For the target's logarithm, they are the logarithms of the positive columns. For a power of
        the target, there is one term: the best power law to that power, with its exponents rounded.
        """
        data, power = self._data, self.transformed.power
        if power == 0:
            positive = [
                column for column, values in data.factor_columns.items() if values.min() > 0
            ]
            return [self._terms.term({call("ln", column): 1.0}) for column in positive]
        exponents = data.power_law(log_magnitude(data.target))
        return [self._terms.term({x: float(round(e * power)) for x, e in exponents.items()})]

    @property
    def best(self) -> list[_Sum]:
        """Return the few best sums found so far within `_MOST_TERMS`, best first."""
        small = (each for each in self._found.values() if len(each.coefficients) <= _MOST_TERMS)
        return sorted(small, key=lambda each: each.length)[:_KEPT_PER_TRANSFORM]

    @property
    def is_done(self) -> bool:
        """Tell whether a short sum that fits exactly has been found."""
        return any(
            each.loss < _EXACT_LOSS and len(each.coefficients) <= _MOST_TERMS_TO_STOP
            for each in self.best
        )

    def search(self, moves: Sequence[Term], added: int) -> None:
        """Search for sums in several passes, and record those that are found.

        Each pass adds up to `added` terms, each a known term times one of the `moves`. It then
        drops the least useful terms one by one.
        """
        factors = np.array([self._terms.values(move) for move in moves])
        start = self._first
        started = set()
        # No sum has 0 terms, so the pass with that size is the last.
        for count in (*_RESTART_SIZES, 0):
            self._data.beat()
            chosen = [term for term in start if np.isfinite(self._rows([term])).all()]
            for _ in range(min(added, len(self._target) - len(chosen) - 2)):
                if (neighbour := self._best_neighbour(chosen, moves, factors)) is not None:
                    chosen.append(neighbour)
            self._eliminate(chosen)
            fresh = [key for key in self._found if len(key) == count and key not in started]
            if not fresh or self.is_done:
                return
            key = min(fresh, key=lambda key: self._found[key].length)
            started.add(key)
            start = list(self._found[key].coefficients)

    def _best_neighbour(
        self, chosen: list[Term], moves: Sequence[Term], factors: Array
    ) -> Term | None:
        """Return the new term that lowers the loss most, or None if none lowers it.

        It is a known term times one of the `moves`, whose values are the rows of `factors`.
        """
        stems = [stem for term in chosen for stem in self._terms.stems(term)]
        parents = list(dict.fromkeys([*chosen, *stems, *self._first[:2]]))
        rows = np.nan_to_num(self._rows(parents))
        known = orthonormal(np.array([normalized(row) for row in rows[: len(chosen)]]))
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
        return term if gained and term not in chosen else None

    def _eliminate(self, chosen: list[Term]) -> None:
        """Record every sum that backward elimination of the `chosen` terms passes through."""
        for kept, coefficients, loss in eliminations(self._rows(chosen), self._target):
            terms = [chosen[index] for index in kept]
            if (key := frozenset(terms)) not in self._found:
                # Factors that terms share are written once, so they count for half.
                nodes = 2 * len(terms) + sum(map(self._terms.nodes, terms)) / 2
                length = self._data.evidence.misfit(loss + _EXACT_LOSS / 100) + NODE_COST * nodes
                self._found[key] = _Sum(length, dict(zip(terms, coefficients, strict=True)), loss)

    def _rows(self, terms: Sequence[Term]) -> Array:
        """Return the weighted values of the `terms`, one row for each."""
        return np.array([self._terms.values(term) for term in terms]) * self._weights
