"""This module finds how an error runs along the few variables that explain most of it."""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from evolve_evaluator.files.text import short_number
from evolve_evaluator.formula.numeric.values import Array

Linearize: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""It maps directions to residuals r and a matrix A: steps t along them leave |r + t @ A|²."""

FEWEST_ROWS = 60
"""It takes this many rows to conclude that a formula's error follows no curve."""
_KNOTS, _PAIR_KNOTS = 8, 4
_ROWS_PER_KNOT = 15
_LEAST_SHARE = 0.03
"""A shape must explain this share of the error left, counted as at least a tenth of the total."""
_CHANCE_MARGIN = 4
"""It must also explain this many times as much as it would of pure noise."""
_LEAST_WEIGHT = 0.1
"""A knot with less than this fraction of the median weight has too little data to be shown."""
_MOST_PAIRED = 6
"""Interactions are sought among this many variables."""
_LOG_SCALE_RATIO = 30
"""A positive variable whose knots span more than this ratio is interpolated in logarithms."""


class Shape(NamedTuple):
    """A Shape is a curve that says how to correct a formula along one variable, or along two.

    `knots` holds a few values of each variable. `steps` holds the correction at each of those
    values or, for two variables, at each pair of them.
    """

    knots: dict[str, Array]
    steps: Array
    """A step is NaN where too little is known."""
    share: float
    """It explains this share of the error, beyond the shapes before it."""

    def lines(self, show: Callable[[float], str]) -> list[str]:
        """Return the corrections as lines of text for a prompt, each formatted by `show`.

        One variable gives one line, such as `x (explains 40%) at 1: +5%, 2: -3%`. Two variables
        give a heading and a table, with a line for each knot of the first variable.
        """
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
    """A _Basis says how the residuals respond to a correction along one variable, or along two.

    Each row of `matrix` is their change under a correction of 1 at one knot.
    """

    knots: dict[str, Array]
    matrix: Array

    def shape(self, steps: Array, share: float) -> Shape:
        """Return the `Shape` that has the corrections `steps`, shifted to a mean of zero.

        The mean is removed because a constant offset says nothing about any variable.
        """
        weights = np.einsum("ij,ij->i", self.matrix, self.matrix) + 1e-300
        centred = steps - np.average(steps, weights=weights)
        known = weights > _LEAST_WEIGHT * np.median(weights)
        return Shape(self.knots, np.where(known, centred, np.nan), share)


def find_shapes(inputs: Mapping[str, Array], linearize: Linearize, most: int) -> list[Shape]:
    """Find the variables that a formula's error depends on, and a curve of corrections for each.

    Up to `most` curves of one variable are fitted together. A last shape is added for the pair of
    variables that explains most of the remaining error, if it explains enough.
    """
    residuals, level = linearize(np.ones((1, len(next(iter(inputs.values()))))))
    knots = min(_KNOTS, max(2, len(residuals) // _ROWS_PER_KNOT))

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
    """Choose up to `most` of the `bases`, each time the one that explains most of the error left.

    What the `known` matrices explain does not count. The choice stops when the best basis gains
    little, or hardly more than it would on pure noise. Return the chosen bases, and the share of
    the error that each explains.
    """
    total = _squared_error(known[:1], residuals) or 1.0
    chosen: list[_Basis] = []
    shares: list[float] = []
    bases, left = list(bases), _squared_error(known, residuals)
    while bases and len(chosen) < most:
        remains = [_squared_error([*known, each.matrix], residuals) for each in bases]
        best = bases.pop(int(np.argmin(remains)))
        by_chance = _CHANCE_MARGIN * len(best.matrix) / len(residuals)
        if left - min(remains) <= max(by_chance * left, _LEAST_SHARE * max(left, total / 10)):
            break
        chosen.append(best)
        shares.append((left - min(remains)) / total)
        known, left = [*known, best.matrix], min(remains)
    return chosen, shares


def _squared_error(matrices: list[Array], residuals: Array) -> float:
    """Return the sum of the squared residuals that remain after the fit of `_solve`."""
    rest = _solve(matrices, residuals)[1]
    return float(rest @ rest)


def _solve(matrices: list[Array], residuals: Array) -> tuple[list[Array], Array]:
    """Fit the multiples of the matrices' rows that best cancel the `residuals`.

    Return the multiples, in one array for each matrix, and the residuals that remain.
    """
    matrix = np.concatenate(matrices)
    curvature = matrix @ matrix.T
    # The hats of each variable sum to one, so without damping the steps are not unique.
    damping = 1e-6 * curvature.diagonal() + 1e-9 * curvature.trace() + 1e-300
    steps = -np.linalg.solve(curvature + np.diag(damping), matrix @ residuals)
    ends = np.cumsum([len(each) for each in matrices[:-1]], dtype=int)
    return np.split(steps, ends), residuals + steps @ matrix


def _hats(values: Array, count: int) -> tuple[Array, Array]:
    """Return up to `count` knots at quantiles of `values`, and a row of weights for each knot.

    A row has a weight for each value: 1 at its own knot, falling to 0 at the neighbouring knots.
    """
    knots = np.unique(np.quantile(values, np.linspace(0.01, 0.99, count), method="nearest"))
    logarithmic = values.min() > 0 and knots[-1] > _LOG_SCALE_RATIO * knots[0]
    scale = np.log if logarithmic else np.asarray
    return knots, np.array([np.interp(scale(values), scale(knots), y) for y in np.eye(len(knots))])
