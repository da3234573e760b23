"""This module fits a skeleton's constants together with the exponents in its products."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.variation.skeleton import MINUS_ONE, Skeleton, formula_of, slot
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.fitting.constants import Sample, sample_loss
from evolve_evaluator.formula.fitting.least_squares import Damping, Solver, minimize
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.numeric.gradients import Tape
from evolve_evaluator.formula.syntax.tree import variables, with_constants

NEGLIGIBLE = 1e-9
_RIDGE = 0.004
"""An exponent of one costs this fraction of the loss, which keeps idle ones near zero."""
_CONSTANTS_RIDGE = 1e-3
"""This share of the ridge on the constants keeps the system regular where one is idle."""
_CONVERGED = 0.01
_DAMPING = Damping(initial=1e-5, after_failure=1e-3, tries=6)
_DECIMALS = 7
"""Exponents that were tied agree to more than this many decimals."""


class Logarithms(NamedTuple):
    """Logarithms hold the logarithms of the variables that may have any exponent, one a row."""

    names: list[str]
    means: Array
    centred: Array
    """The means are taken out, so that an exponent hardly acts as a coefficient too."""

    @classmethod
    def of(cls, sample: Sample, names: Sequence[str]) -> "Logarithms":
        """Take the logarithms of the sample's variables with these names, which are positive."""
        logs = np.log(np.array([sample.inputs[name] for name in names], np.float64))
        means = logs.mean(axis=1)
        return cls(list(names), means, logs - means[:, None])


class ExponentFit:
    """An ExponentFit fits a skeleton's constants together with the exponents in its products.

    `unknowns` holds the constants and then, from the index `first`, the exponents that have not
    been dropped. For each exponent, `bases` gives its variable and `owners` its product.
    """

    def __init__(self, skeleton: Skeleton, logs: Logarithms, sample: Sample) -> None:
        self.products = list(skeleton.products)
        self.logs = logs
        self._tree = skeleton.tree
        self._sample = sample
        self._inputs = _skeleton_inputs(skeleton, sample.inputs, logs.centred.shape[1])
        self._tape = Tape(skeleton.tree, self._inputs)
        self.first = len(self._tape.constants)
        present = {
            (owner, logs.names.index(name)): exponent
            for owner, exponents in skeleton.products.items()
            for name, exponent in exponents.items()
        }
        self.owners, self.bases = np.array(list(present), int).reshape(-1, 2).T
        start = np.array(list(present.values()))
        self.unknowns = np.append(self._tape.constants + self._table(start) @ logs.means, start)
        self.loss = math.inf
        self._curvature = np.eye(len(self.unknowns))
        self._free = np.eye(len(self.unknowns))

    @property
    def count(self) -> int:
        """Return the number of exponents that have not been dropped."""
        return len(self.owners)

    def loss_at(self, unknowns: Array) -> float:
        """Return the loss with these unknowns, without moving to them."""
        table = self._table(unknowns[self.first :])[self.products]
        np.matmul(table, self.logs.centred, out=self._inputs.matrix[: len(table)])
        self._values = self._tape.forward(unknowns[: self.first], same_inputs=False)
        return sample_loss(self._sample, self._values)

    def improve(self, free: Array, steps: int) -> None:
        """Fit the unknowns, moving only along the directions that are the rows of `free`."""
        self._free = free
        self.loss = self.loss_at(self.unknowns)
        minimize(self, steps, _CONVERGED, schedule=_DAMPING)

    def linearize(self) -> Solver:
        """Build the quadratic model of the loss at the last `loss_at`, and return its solver.

        The solver's steps keep to the directions that were given to `improve`.
        """
        directions = np.empty((len(self.unknowns), self._inputs.length))
        directions[: self.first] = jacobian = self._tape.jacobian()
        for row, owner, base in zip(directions[self.first :], self.owners, self.bases, strict=True):
            np.multiply(jacobian[owner], self.logs.centred[base], out=row)
        residuals, matrix = self._sample.linearize(self._values, directions)
        is_exponent = np.arange(len(directions)) >= self.first
        ridges = self._ridge * np.where(is_exponent, 1.0, _CONSTANTS_RIDGE)
        self._curvature = matrix @ matrix.T + np.diag(ridges)
        gradient = matrix @ residuals + self._ridge * np.where(is_exponent, self.unknowns, 0.0)

        def solve(damping: float) -> tuple[Array, float]:
            step = -self.covariance(self._free, damping) @ gradient
            return step, float(-gradient @ step)

        return solve

    def try_step(self, step: Array) -> bool:
        """Take `step` if that lowers the loss plus the ridge penalty, and return whether it did."""
        trial = self.unknowns + step
        loss = self.loss_at(trial)
        if loss + self._penalty(trial) < self.loss + self._penalty(self.unknowns):
            self.unknowns, self.loss = trial, loss
            return True
        return False

    def covariance(self, free: Array, damping: float = 0.0) -> Array:
        """Return the inverse of the last measured curvature, within the `free` directions."""
        curvature = self._curvature + np.diag((damping + 1e-12) * self._curvature.diagonal())
        return np.asarray(free.T @ np.linalg.solve(free @ curvature @ free.T, free))

    def move_to(self, unknowns: Array, loss: float) -> None:
        """Set the unknowns and their loss, and drop for good the exponents that are zero."""
        kept = np.abs(unknowns) > NEGLIGIBLE
        kept[: self.first] = True
        self.unknowns, self.loss = unknowns[kept], loss
        self._curvature = self._curvature[kept][:, kept]
        self.owners, self.bases = self.owners[kept[self.first :]], self.bases[kept[self.first :]]

    def formula(self) -> Expr:
        """Return the formula that the current unknowns stand for."""
        table = self._table(self.unknowns[self.first :])
        numbers = (self.unknowns[: self.first] - table @ self.logs.means).round(_DECIMALS)
        rows = table.round(_DECIMALS).tolist()
        products = {k: dict(zip(self.logs.names, rows[k], strict=True)) for k in self.products}
        return formula_of(Skeleton(with_constants(self._tree, numbers), products))

    def _table(self, exponents: Array) -> Array:
        """Lay the exponents out with one row for each constant and one column for each variable."""
        table = np.zeros((self.first, len(self.logs.names)))
        table[self.owners, self.bases] = exponents
        return table

    @property
    def _ridge(self) -> float:
        """Return the penalty on an exponent of one, at the current loss."""
        return _RIDGE * abs(self.loss)

    def _penalty(self, unknowns: Array) -> float:
        exponents = unknowns[self.first :]
        return self._ridge * float(exponents @ exponents)


def _skeleton_inputs(skeleton: Skeleton, inputs: Mapping[str, Array], length: int) -> Columns:
    """Return the input columns on which the skeleton's tree is evaluated.

    The first ones, one for each product, are placeholders. `ExponentFit.loss_at` fills each with
    its product's sum of exponent times logarithm.
    """
    others = [name for name in inputs if name in variables(skeleton.tree)]
    names = [*map(slot, skeleton.products), *others, MINUS_ONE]
    columns = Columns(names, np.full((len(names), length), -1.0))
    for name in others:
        columns[name][:] = inputs[name]
    return columns
