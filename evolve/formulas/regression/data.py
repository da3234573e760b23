"""This module holds the problem that a proposer solves, and the linear algebra they share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.fitting.evidence import Evidence
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.numeric.gradients import compiled_values
from evolve_evaluator.formula.syntax.tree import call

_NEAR_ZERO = 0.05
"""A weighted target under this share of a typical one may be mere noise, and has no logarithm."""
_MOST_ZEROS = 0.2
"""A column is no factor of the target if it is zero in this share of the rows, or more."""
_RANK_CUTOFF = 1e-11
"""A singular value under this share of the largest counts as zero."""


@dataclass(frozen=True)
class Data:
    """A Data is a regression problem: columns, a target, and a weight for each row.

    It is also a `Sample`. Its weights are scaled so that a formula that is zero has a loss of 1,
    and a row whose target or weight is not finite gets no weight.
    """

    inputs: Columns
    """These are the values of all the table's variables."""
    columns: tuple[Expr, ...]
    """Formulas are built from these: some of the variables, or combinations such as `a/b`."""
    target: Array
    weights: Array
    floor: float
    """Differences in the loss mean nothing below this, as in `Evidence`."""
    beat: Callable[[], None]
    """Call this between steps of work. It raises once the run's time is up."""
    least_squares = True

    def __post_init__(self) -> None:
        usable = np.isfinite(self.weights * self.target)
        target, weights = (np.where(usable, each, 0.0) for each in (self.target, self.weights))
        object.__setattr__(self, "target", target)
        object.__setattr__(self, "weights", normalized(weights, weights * target))

    def loss(self, values: Array) -> float:
        """Return the sum of the squared weighted errors of `values`."""
        errors = self.weights * (values - self.target)
        return float(errors @ errors)

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        """Return the weighted errors and the weighted `directions`, as `Sample` asks."""
        return self.weights * (values - self.target), self.weights * directions

    @property
    def evidence(self) -> Evidence:
        """Return the measure that weighs a formula's loss on these rows against its size."""
        return Evidence(len(self.target), self.floor, self.floor)

    def values(self, tree: Expr) -> Array:
        """Evaluate `tree` on every row."""
        return compiled_values(tree, self.inputs)

    def scaled(self, tree: Expr) -> Expr:
        """Return `tree` times the coefficient that fits the target best."""
        values = self.weights * self.values(tree)
        return call(
            "*", float(normalized(normalized(values), values) @ (self.weights * self.target)), tree
        )

    def rows(self, which: NDArray[np.intp] | slice) -> "Data":
        """Return the same problem on the selected rows only."""
        inputs = Columns(list(self.inputs), np.ascontiguousarray(self.inputs.matrix[:, which]))
        return replace(self, inputs=inputs, target=self.target[which], weights=self.weights[which])

    def divided_by(self, factor: Expr) -> "Data":
        """Return the problem that is left once `factor` is divided out of the target."""
        values = self.values(factor)
        return replace(self, target=self.target / values, weights=self.weights * np.abs(values))

    @cached_property
    def log_weights(self) -> Array:
        """Return the weights for fitting ln|target|.

        A row gets none if its target is near zero, or if one of the `factor_columns` is zero.
        """
        weights = self.weights * np.abs(self.target)
        weights[weights < _NEAR_ZERO * np.quantile(weights, 0.9)] = 0.0
        return np.asarray(weights * np.all([x != 0 for x in self.factor_columns.values()], axis=0))

    @cached_property
    def factor_columns(self) -> Mapping[Expr, Array]:
        """Return the values of the columns that are seldom zero, and so can be factors."""
        values = {column: self.values(column) for column in self.columns}
        return {column: x for column, x in values.items() if np.mean(x == 0) < _MOST_ZEROS}

    @cached_property
    def log_basis(self) -> Array:
        """Return a row of ones, and a row of logarithms for each of the `factor_columns`."""
        return np.array(
            [np.ones(len(self.target)), *map(log_magnitude, self.factor_columns.values())]
        )

    def power_law(self, log_target: Array) -> dict[Expr, float]:
        """Fit a product of powers of the columns to `log_target`, and return its exponents."""
        weights = self.log_weights
        _, *exponents = solve(self.log_basis * weights, log_target * weights).tolist()
        return dict(zip(self.factor_columns, exponents, strict=True))


def log_magnitude(values: Array) -> Array:
    """Return ln|values|, with zero wherever that is not finite."""
    logarithms = np.log(np.abs(values))
    return np.where(np.isfinite(logarithms), logarithms, 0.0)


def typical_magnitude(values: Array) -> float:
    """Return a nonzero magnitude to divide by, which keeps powers of the values within range."""
    return float(np.median(np.abs(values)) or np.abs(values).max() or 1.0)


def normalized(values: Array, measure: Array | None = None) -> Array:
    """Divide `values` by their norm, or by that of `measure`, without overflow."""
    measure = values if measure is None else measure
    peak = np.abs(measure).max() or 1.0
    return np.asarray(values / peak / (np.linalg.norm(measure / peak) or 1.0))


def solve(rows: Array, target: Array, cutoff: float = _RANK_CUTOFF) -> Array:
    """Return the coefficients with which the `rows` add up to `target`, by least squares."""
    return np.asarray(
        np.linalg.lstsq(require_finite(rows.T), require_finite(target), rcond=cutoff)[0]
    )


def orthonormal(rows: Array) -> Array:
    """Return orthonormal rows that span the same space as `rows`."""
    _, sizes, directions = np.linalg.svd(require_finite(rows), full_matrices=False)
    return np.asarray(directions[sizes > _RANK_CUTOFF * sizes[0]])


def require_finite(values: Array) -> Array:
    """Return `values`, or raise `FloatingPointError` if any is not finite.

    Given such a value, LAPACK prints complaints, or never returns.
    """
    if not np.isfinite(values).all():
        raise FloatingPointError
    return values
