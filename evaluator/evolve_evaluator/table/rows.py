"""This module holds some rows of a table, and computes the loss on them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.formula import Array
from evolve_evaluator.table.loading import Table

_SMOOTHING = 0.05
"""In fitting the absolute loss, no error counts as smaller than this share of the mean error."""


@dataclass(frozen=True)
class Rows:
    """Rows are a part of a table, and the table problem's `Sample`.

    Their loss is the mean of the weighted errors, squared or absolute, divided by `scale`.
    """

    inputs: dict[str, Array]
    target: Array
    scale: float
    """The mean error is divided by this. For plain squares, it is the target's variance."""
    weights: Array | None = None
    least_squares: bool = True

    def errors(self, values: Array) -> Array:
        """Return each row's error, multiplied by its weight."""
        errors = values - self.target
        return errors if self.weights is None else self.weights * errors

    def loss(self, values: Array) -> float:
        """Return the loss of a formula that has these values on the rows."""
        errors = self.errors(values)
        total = errors @ errors if self.least_squares else np.abs(errors).sum()
        return float(total) / (len(errors) * self.scale)

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        """Express the loss near `values` as a least-squares problem, as `Sample` asks."""
        errors = self.errors(values)
        factor: float | Array = 1 / math.sqrt(len(values) * self.scale)
        if not self.least_squares:
            # The absolute error is fitted by iteratively reweighted least squares.
            least = _SMOOTHING * np.abs(errors).mean() + 1e-300
            factor = factor / np.sqrt(2 * np.maximum(np.abs(errors), least))
        direction_factor = factor if self.weights is None else factor * self.weights
        return factor * errors, directions * direction_factor

    def first(self, count: int) -> "Rows":
        """Return the first `count` rows, with the same scale."""
        inputs = {name: values[:count] for name, values in self.inputs.items()}
        weights = None if self.weights is None else self.weights[:count]
        return replace(self, inputs=inputs, target=self.target[:count], weights=weights)

    @property
    def best_constant(self) -> float:
        """Return the constant that fits best, or nearly so under the absolute loss."""
        if not self.least_squares:
            return float(np.median(self.target))
        return float(np.average(self.target, weights=self.squared_weights))

    @property
    def squared_weights(self) -> Array | None:
        """Return the squares of the weights, scaled so that the largest is 1.

        They say how much each row counts in a weighted mean. The result is None if there are no
        weights.
        """
        return None if self.weights is None else (self.weights / self.weights.max()) ** 2


def rows_of(table: Table, which: NDArray[np.int64], loss: str, fallback: float = 1.0) -> Rows:
    """Return the table's rows with the indices `which`, set up to compute the named `loss`.

    A squared or absolute loss is scaled so that the best constant has a loss of 1. If the target
    does not vary, the loss is divided by `fallback` instead. A relative loss divides each error by
    the target's size, and is not compared with a constant.
    """
    inputs = {name: values[which] for name, values in table.inputs.items()}
    target = table.target[which]
    weights = None if table.weights is None else table.weights[which]
    rows = Rows(inputs, target, 1.0, weights)
    if loss == "relative":
        factors = np.ones(len(target)) if weights is None else weights
        return replace(rows, scale=float(np.mean(factors**2)), weights=factors / np.abs(target))
    if loss == "absolute":
        rows = replace(rows, least_squares=False, weights=_absolute_weights(table, weights))
    if target.min() < target.max():
        return replace(rows, scale=rows.loss(np.full(len(target), rows.best_constant)))
    return replace(rows, scale=fallback)


def _absolute_weights(table: Table, weights: Array | None) -> Array | None:
    """Return the factors for the rows' errors under the absolute loss.

    `weights` are the factors under the squared loss: 1 / error bar, or the square root of the
    user's weight. Roots are squared again, so that a row of weight 2 still counts twice. Factors
    from error bars stay as they are.
    """
    return weights if weights is None or table.has_error_bars else weights**2
