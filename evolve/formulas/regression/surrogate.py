"""This module fits a smooth stand-in for the unknown law, from which slopes can be taken."""

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from evolve.formulas.regression.data import Data, log_magnitude
from evolve_evaluator.formula import Array

USEFUL_ERROR = 0.1
"""A surrogate with a larger error says little about the law."""
_MOST_TERMS, _HIGHEST_DEGREE = 220, 20
_RIDGE = 1e-11
_NUDGE = 1e-5


class Surrogate(NamedTuple):
    """A Surrogate is a smooth function of the columns that has been fitted to the target."""

    error: float
    """This is the loss to expect on new rows, by generalised cross-validation."""
    columns: Array
    """These are the points that it was fitted on, with a row for each column of the data."""
    predict: Callable[[Array], Array]

    def slopes(self) -> Array:
        """Return the derivative by each column at each data point, by finite differences."""
        values = self.predict(self.columns)
        slopes = []
        for index, column in enumerate(self.columns):
            steps = _NUDGE * (column if column.min() > 0 else column.std())
            nudged = self.columns.copy()
            nudged[index] += steps
            slopes.append((self.predict(nudged) - values) / steps)
        return np.array(slopes)


def surrogate(data: Data) -> Surrogate:
    """Fit a smooth function of the columns to the target, as a stand-in for the unknown law.

    Two forms are tried: the exponential of a polynomial, and a power law times a polynomial. The
    form with the lower expected error on new rows is returned. The polynomials are Chebyshev series
    in the columns, with each positive column replaced by its logarithm.
    """
    data.beat()
    columns = np.array([data.values(column) for column in data.columns])
    if not np.isfinite(columns).all():
        return Surrogate(math.inf, columns, np.zeros_like)
    positive = columns.min(axis=1, keepdims=True) > 0
    exponents, ends = _monomials(len(columns), min(_MOST_TERMS, len(data.target) * 2 // 5))
    axes = np.where(positive, np.log(columns), columns)
    middle = (axes.max(1) + axes.min(1))[:, None] / 2
    half_range = np.ptp(axes, axis=1)[:, None] / 2

    def basis(points: Array) -> Array:
        places = (np.where(positive, np.log(points), points) - middle) / (half_range + 1e-300)
        powers = chebvander(places, exponents.max()).transpose(0, 2, 1)
        return math.prod(each[column] for each, column in zip(powers, exponents.T, strict=True))  # type: ignore[return-value]

    logs = log_magnitude(data.target)
    rows = basis(columns)
    sign = np.sign(data.log_weights**2 @ np.sign(data.target))
    law = data.power_law(logs)
    trend = np.array([law.get(column, 0.0) for column in data.columns]) * positive[:, 0]

    def product(points: Array) -> Array:
        return np.asarray(np.exp(trend @ np.where(positive, np.log(points) - middle, 0.0)))

    of_logs = _fit_polynomial(rows, logs, data.log_weights, ends)
    of_rest = _fit_polynomial(
        rows, data.target / product(columns), data.weights * product(columns), ends
    )

    def by_logs(points: Array) -> Array:
        return np.asarray(sign * np.exp(np.minimum(of_logs @ basis(points), logs.max() + 1)))

    def by_product(points: Array) -> Array:
        return np.asarray(of_rest @ basis(points) * product(points))

    def scored(predict: Callable[[Array], Array], coefficients: Array) -> Surrogate:
        spare = 1 - np.count_nonzero(coefficients) / len(logs)
        error = np.nan_to_num(data.loss(predict(columns)) / spare**2, nan=math.inf)
        return Surrogate(float(error), columns, predict)

    return min(scored(by_logs, of_logs), scored(by_product, of_rest), key=lambda each: each.error)


@cache
def _monomials(columns: int, most: int) -> tuple[NDArray[np.int64], list[int]]:
    """Return the exponents of all monomials by degree, and their count up to each degree.

    Degrees above 1 are included only while the count stays within `most`.
    """
    exponents, ends = [], []
    for degree in range(_HIGHEST_DEGREE + 1):
        if degree > 1 and math.comb(columns + degree, degree) > most:
            break
        for chosen in itertools.combinations_with_replacement(range(columns), degree):
            exponents.append(np.bincount(np.array(chosen, int), minlength=columns))
        ends.append(len(exponents))
    return np.array(exponents), ends


def _fit_polynomial(rows: Array, target: Array, weights: Array, ends: list[int]) -> Array:
    """Fit a polynomial of the degree that predicts new data best, and return its coefficients.

    `rows` holds the values of the terms in order of degree, and `ends` counts the terms up to each
    degree. Terms above the chosen degree get zero. One Cholesky factorisation serves all degrees.
    """
    rows, target = rows * weights, target * weights
    gram = rows @ rows.T
    lower = np.linalg.cholesky(gram + (_RIDGE * gram[0, 0] + 1e-300) * np.eye(len(rows)))
    parts = np.linalg.solve(lower, rows @ target)
    left = np.maximum(target @ target - np.cumsum(parts**2), 1e-14 * (target @ target))
    count = np.count_nonzero(weights)
    end = min(ends, key=lambda end: left[end - 1] / max(count - 1.5 * end, 1e-9) ** 2)
    return np.pad(np.linalg.solve(lower[:end, :end].T, parts[:end]), (0, len(rows) - end))
