"""Some rows of a table, and the loss on them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.formula import Array
from evolve_evaluator.table.loading import Table

_SMOOTHING = 0.05
"""For fitting, the absolute error is rounded off under this share of its mean."""


@dataclass(frozen=True)
class Rows:
    """The problem's `Sample`. Its loss is the mean of the weighted errors, squared or absolute."""

    inputs: dict[str, Array]
    target: Array
    scale: float
    """Which divides that mean: for plain squares, the target's variance."""
    weights: Array | None = None
    least_squares: bool = True

    def errors(self, values: Array) -> Array:
        return (
            values - self.target if self.weights is None else self.weights * (values - self.target)
        )

    def loss(self, values: Array) -> float:
        errors = self.errors(values)
        total = errors @ errors if self.least_squares else np.abs(errors).sum()
        return float(total) / (len(errors) * self.scale)

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        errors = self.errors(values)
        factor: float | Array = 1 / math.sqrt(len(values) * self.scale)
        if not self.least_squares:
            # Iteratively reweighted least squares.
            least = _SMOOTHING * np.abs(errors).mean() + 1e-300
            factor = factor / np.sqrt(2 * np.maximum(np.abs(errors), least))
        return factor * errors, directions * (
            factor if self.weights is None else factor * self.weights
        )

    def first(self, count: int) -> "Rows":
        inputs = {name: values[:count] for name, values in self.inputs.items()}
        weights = None if self.weights is None else self.weights[:count]
        return replace(self, inputs=inputs, target=self.target[:count], weights=weights)

    @property
    def level(self) -> float:
        """The constant that fits best, or nearly so under the absolute loss."""
        if not self.least_squares:
            return float(np.median(self.target))
        return float(np.average(self.target, weights=self.shares))

    @property
    def shares(self) -> Array | None:
        return None if self.weights is None else (self.weights / self.weights.max()) ** 2


def rows_of(table: Table, which: NDArray[np.int64], loss: str, fallback: float = 1.0) -> Rows:
    """Scaled so that the best constant has a loss of one; a relative loss is not scaled.

    `fallback` is the scale of rows whose target does not vary.
    """
    target, weights = table.target[which], None if table.weights is None else table.weights[which]
    rows = Rows(
        {name: values[which] for name, values in table.inputs.items()}, target, 1.0, weights
    )
    if loss == "relative":
        factors = np.ones(len(target)) if weights is None else weights
        return replace(rows, scale=float(np.mean(factors**2)), weights=factors / np.abs(target))
    if loss == "absolute":
        rows = replace(rows, least_squares=False, weights=_for_absolute(table, weights))
    varies = target.min() < target.max()
    return replace(rows, scale=rows.loss(np.full(len(target), rows.level)) if varies else fallback)


def _for_absolute(table: Table, weights: Array | None) -> Array | None:
    """A row of weight two counts twice, and one with half the error bar does too."""
    return weights if weights is None or table.has_error_bars else weights**2
