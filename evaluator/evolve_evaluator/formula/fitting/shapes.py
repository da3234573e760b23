"""The shape of an error: how it runs along the few variables that explain most of it."""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from evolve_evaluator.files.text import short_number
from evolve_evaluator.formula.numeric.values import Array

Linearize: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From directions to residuals r and a matrix A, where steps t along them leave |r + t @ A|²."""

FEWEST_ROWS = 60
"""With fewer, finding no shape says nothing."""
_KNOTS, _PAIR_KNOTS = 8, 4
_LEAST_SHARE = 0.03
_LEAST_WEIGHT = 0.1
"""A knot with less say than this, against the median, has too little data to be shown."""
_MOST_PAIRED = 6


class Shape(NamedTuple):
    """The step that is wanted at each knot of one variable, or on the grid of two."""

    knots: dict[str, Array]
    steps: Array
    """NaN where too little is known."""
    share: float
    """Of the error, which it explains beyond the shapes before it."""

    def lines(self, show: Callable[[float], str]) -> list[str]:
        names = list(self.knots)
        knots = [list(map(short_number, each)) for each in self.knots.values()]
        steps = np.array(["?" if np.isnan(step) else show(step) for step in self.steps])
        if len(names) == 1:
            pairs = (f"{x}: {y}" for x, y in zip(knots[0], steps, strict=True) if y != "?")
            return [f"{names[0]} (explains {self.share:.0%}) at {', '.join(pairs)}"]
        columns = f"{names[1]} = {', '.join(knots[1])}"
        return [f"{' with '.join(names)} (a further {self.share:.0%}), for {columns}:"] + [
            f"  {names[0]} = {x}: {', '.join(row)}"
            for x, row in zip(knots[0], steps.reshape(len(knots[0]), -1), strict=True)
        ]


class _Basis(NamedTuple):
    knots: dict[str, Array]
    matrix: Array

    def shape(self, steps: Array, share: float) -> Shape:
        """With its mean taken out, since a constant belongs to no variable."""
        weights = np.einsum("ij,ij->i", self.matrix, self.matrix) + 1e-300
        centred = steps - np.average(steps, weights=weights)
        known = weights > _LEAST_WEIGHT * np.median(weights)
        return Shape(self.knots, np.where(known, centred, np.nan), share)


def find_shapes(inputs: Mapping[str, Array], linearize: Linearize, most: int) -> list[Shape]:
    """Up to `most` curves, fitted together, then the strongest interaction of two variables."""
    residuals, level = linearize(np.ones((1, len(next(iter(inputs.values()))))))
    knots = min(_KNOTS, max(2, len(residuals) // 15))

    def basis(*names: str, knots: int = knots) -> _Basis:
        places, hats = zip(*(_hats(inputs[name], knots) for name in names), strict=True)
        grid = np.array([np.prod(rows, axis=0) for rows in itertools.product(*hats)])
        return _Basis(dict(zip(names, places, strict=True)), linearize(grid)[1])

    singles = [basis(name) for name, values in inputs.items() if np.ptp(values) > 0]
    chosen, shares = _select(singles, [level], residuals, most)
    steps = _solve([level, *(each.matrix for each in chosen)], residuals)[0][1:]
    shapes = [
        each.shape(step, share) for each, step, share in zip(chosen, steps, shares, strict=True)
    ]
    names = list(dict.fromkeys(name for each in (*chosen, *singles) for name in each.knots))
    pairs = [
        basis(*pair, knots=_PAIR_KNOTS) for pair in itertools.combinations(names[:_MOST_PAIRED], 2)
    ]
    known = [level, *(each.matrix for each in chosen)]
    for pair, share in zip(*_select(pairs, known, residuals, 1), strict=True):
        rest = _solve(known, residuals)[1]
        shapes.append(pair.shape(_solve([pair.matrix], rest)[0][0], share))
    return shapes


def _select(
    bases: list[_Basis], known: list[Array], residuals: Array, most: int
) -> tuple[list[_Basis], list[float]]:
    """Greedily, while a basis explains clearly more than it would of noise."""
    total = _left(known[:1], residuals) or 1.0
    chosen: list[_Basis] = []
    shares: list[float] = []
    bases, left = list(bases), _left(known, residuals)
    while bases and len(chosen) < most:
        remains = [_left([*known, each.matrix], residuals) for each in bases]
        best = bases.pop(int(np.argmin(remains)))
        by_chance = 4 * len(best.matrix) / len(residuals)
        if left - min(remains) <= max(by_chance * left, _LEAST_SHARE * max(left, total / 10)):
            break
        chosen.append(best)
        shares.append((left - min(remains)) / total)
        known, left = [*known, best.matrix], min(remains)
    return chosen, shares


def _left(matrices: list[Array], residuals: Array) -> float:
    rest = _solve(matrices, residuals)[1]
    return float(rest @ rest)


def _solve(matrices: list[Array], residuals: Array) -> tuple[list[Array], Array]:
    """The best steps for each matrix, and the residuals that they leave."""
    matrix = np.concatenate(matrices)
    curvature = matrix @ matrix.T
    # The hats of each variable sum to one, so without damping the steps are not unique.
    damping = 1e-6 * curvature.diagonal() + 1e-9 * curvature.trace() + 1e-300
    steps = -np.linalg.solve(curvature + np.diag(damping), matrix @ residuals)
    ends = np.cumsum([len(each) for each in matrices[:-1]], dtype=int)
    return np.split(steps, ends), residuals + steps @ matrix


def _hats(values: Array, count: int) -> tuple[Array, Array]:
    """Knots at quantiles, and for each the function that is one there and zero at the others."""
    knots = np.unique(np.quantile(values, np.linspace(0.01, 0.99, count), method="nearest"))
    scale = np.log if values.min() > 0 and knots[-1] > 30 * knots[0] else np.asarray
    return knots, np.array([np.interp(scale(values), scale(knots), y) for y in np.eye(len(knots))])
