"""What a proposer works on: columns, a target, and a weight for each row."""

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


@dataclass(frozen=True)
class Data:
    """Also a `Sample`, whose loss is 1 for a formula that is zero."""

    inputs: Columns
    """The table's variables."""
    columns: tuple[Expr, ...]
    """What to build on: some of those, or combinations such as `a/b`."""
    target: Array
    weights: Array
    floor: float
    """Of the loss, as in `Evidence`."""
    beat: Callable[[], None]
    """To be called between steps of work. It raises once the run's time is up."""
    least_squares = True

    def __post_init__(self) -> None:
        usable = np.isfinite(self.weights * self.target)
        target, weights = (np.where(usable, each, 0.0) for each in (self.target, self.weights))
        object.__setattr__(self, "target", target)
        object.__setattr__(self, "weights", unit(weights, weights * target))

    def loss(self, values: Array) -> float:
        errors = self.weights * (values - self.target)
        return float(errors @ errors)

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        return self.weights * (values - self.target), self.weights * directions

    @property
    def evidence(self) -> Evidence:
        return Evidence(len(self.target), self.floor, self.floor)

    def values(self, tree: Expr) -> Array:
        return compiled_values(tree, self.inputs)

    def scaled(self, tree: Expr) -> Expr:
        """With the coefficient that fits best."""
        values = self.weights * self.values(tree)
        return call("*", float(unit(unit(values), values) @ (self.weights * self.target)), tree)

    def rows(self, which: NDArray[np.intp] | slice) -> "Data":
        inputs = Columns(list(self.inputs), np.ascontiguousarray(self.inputs.matrix[:, which]))
        return replace(self, inputs=inputs, target=self.target[which], weights=self.weights[which])

    def over(self, factor: Expr) -> "Data":
        """The problem that is left if `factor` is one of the target's."""
        values = self.values(factor)
        return replace(self, target=self.target / values, weights=self.weights * np.abs(values))

    @cached_property
    def log_weights(self) -> Array:
        """For ln|target|."""
        weights = self.weights * np.abs(self.target)
        weights[weights < _NEAR_ZERO * np.quantile(weights, 0.9)] = 0.0
        return np.asarray(weights * np.all([x != 0 for x in self.logged.values()], axis=0))

    @cached_property
    def logged(self) -> Mapping[Expr, Array]:
        """The values of those columns that are hardly ever zero, and so can be factors."""
        values = {column: self.values(column) for column in self.columns}
        return {column: x for column, x in values.items() if np.mean(x == 0) < 0.2}

    @cached_property
    def log_basis(self) -> Array:
        """A row of ones, and the logarithm of each that is `logged`."""
        return np.array([np.ones(len(self.target)), *map(log_magnitude, self.logged.values())])

    def power_law(self, log_target: Array) -> dict[Expr, float]:
        """The exponents of the product of powers that comes closest."""
        weights = self.log_weights
        _, *exponents = solve(self.log_basis * weights, log_target * weights).tolist()
        return dict(zip(self.logged, exponents, strict=True))


def log_magnitude(values: Array) -> Array:
    """Zero where there is none."""
    logarithms = np.log(np.abs(values))
    return np.where(np.isfinite(logarithms), logarithms, 0.0)


def typical(values: Array) -> float:
    """A magnitude to divide by, which keeps powers of the values within range."""
    return float(np.median(np.abs(values)) or np.abs(values).max() or 1.0)


def unit(values: Array, measure: Array | None = None) -> Array:
    """Over their norm, or over that of `measure`."""
    measure = values if measure is None else measure
    peak = np.abs(measure).max() or 1.0
    return np.asarray(values / peak / (np.linalg.norm(measure / peak) or 1.0))


def solve(rows: Array, target: Array, cutoff: float = 1e-11) -> Array:
    """The coefficients of the `rows`, by least squares."""
    return np.asarray(np.linalg.lstsq(finite(rows.T), finite(target), rcond=cutoff)[0])


def orthonormal(rows: Array) -> Array:
    """Rows that span the same space."""
    _, sizes, directions = np.linalg.svd(finite(rows), full_matrices=False)
    return np.asarray(directions[sizes > 1e-11 * sizes[0]])


def finite(values: Array) -> Array:
    """Given any other, LAPACK prints complaints, or never returns."""
    if not np.isfinite(values).all():
        raise FloatingPointError
    return values
