"""Fitting a skeleton's constants together with the exponents in its products."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.variation.skeleton import MINUS_ONE, Skeleton, formula_of, slot
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.fitting.constants import Sample, sample_loss
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.numeric.gradients import Tape
from evolve_evaluator.formula.syntax.tree import variables, with_constants

NEGLIGIBLE = 1e-9
_RIDGE = 0.004
"""The fraction of the loss that an exponent of one costs. It keeps idle ones near zero."""
_CONVERGED = 0.01
_DECIMALS = 7
"""Exponents that were tied agree to more than these."""


class Logarithms(NamedTuple):
    """Of the variables that may have any exponent."""

    names: list[str]
    means: Array
    centred: Array
    """So that an exponent hardly acts as a coefficient too."""

    @classmethod
    def of(cls, sample: Sample, names: Sequence[str]) -> "Logarithms":
        logs = np.log(np.array([sample.inputs[name] for name in names], np.float64))
        means = logs.mean(axis=1)
        return cls(list(names), means, logs - means[:, None])


class ExponentFit:
    """The unknowns are the skeleton's `first` constants, then the exponents that are still there.

    Each exponent is that of a variable, its `base`, in a product, its `owner`.
    """

    def __init__(self, skeleton: Skeleton, logs: Logarithms, sample: Sample) -> None:
        self.products, self.logs = list(skeleton.products), logs
        self._tree, self._sample = skeleton.tree, sample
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

    @property
    def count(self) -> int:
        """Of exponents."""
        return len(self.owners)

    def loss_at(self, unknowns: Array) -> float:
        table = self._table(unknowns[self.first :])[self.products]
        np.matmul(table, self.logs.centred, out=self._inputs.matrix[: len(table)])
        self._values = self._tape.forward(unknowns[: self.first], same_inputs=False)
        return sample_loss(self._sample, self._values)

    def improve(self, free: Array, steps: int) -> None:
        """Levenberg–Marquardt, along the directions that are the rows of `free`."""
        self.loss, damping = self.loss_at(self.unknowns), 1e-5
        for _ in range(steps if self.loss < math.inf else 0):
            ridge = _RIDGE * abs(self.loss)
            gradient = self._linearize(ridge)
            before = self.loss + ridge * self._spread(self.unknowns)
            for _ in range(6):
                step = -self.covariance(free, damping) @ gradient
                if not -gradient @ step > _CONVERGED * abs(self.loss):
                    return
                trial = self.unknowns + step
                loss = self.loss_at(trial)
                if loss + ridge * self._spread(trial) < before:
                    break
                damping = max(damping * 20, 1e-3)
            else:
                return
            self.unknowns, self.loss, damping = trial, loss, damping / 10

    def covariance(self, free: Array, damping: float = 0.0) -> Array:
        """The inverse of the loss's curvature, within the `free` directions."""
        curvature = self._curvature + np.diag((damping + 1e-12) * self._curvature.diagonal())
        return np.asarray(free.T @ np.linalg.solve(free @ curvature @ free.T, free))

    def move_to(self, unknowns: Array, loss: float) -> None:
        """Exponents that are zero there are gone for good."""
        kept = np.abs(unknowns) > NEGLIGIBLE
        kept[: self.first] = True
        self.unknowns, self.loss = unknowns[kept], loss
        self._curvature = self._curvature[kept][:, kept]
        self.owners, self.bases = self.owners[kept[self.first :]], self.bases[kept[self.first :]]

    def formula(self) -> Expr:
        table = self._table(self.unknowns[self.first :])
        numbers = (self.unknowns[: self.first] - table @ self.logs.means).round(_DECIMALS)
        rows = table.round(_DECIMALS).tolist()
        products = {k: dict(zip(self.logs.names, rows[k], strict=True)) for k in self.products}
        return formula_of(Skeleton(with_constants(self._tree, numbers), products))

    def _table(self, exponents: Array) -> Array:
        """One row a constant, and one column a variable."""
        table = np.zeros((self.first, len(self.logs.names)))
        table[self.owners, self.bases] = exponents
        return table

    def _spread(self, unknowns: Array) -> float:
        return float(unknowns[self.first :] @ unknowns[self.first :])

    def _linearize(self, ridge: float) -> Array:
        """At the last `loss_at`. Keeps the curvature, and gives half the gradient."""
        directions = np.empty((len(self.unknowns), self._inputs.length))
        directions[: self.first] = jacobian = self._tape.jacobian()
        for row, owner, base in zip(directions[self.first :], self.owners, self.bases, strict=True):
            np.multiply(jacobian[owner], self.logs.centred[base], out=row)
        residuals, matrix = self._sample.linearize(self._values, directions)
        is_exponent = np.arange(len(directions)) >= self.first
        # A trace of the ridge on the constants keeps the system regular where one is idle.
        self._curvature = matrix @ matrix.T + np.diag(ridge * np.where(is_exponent, 1.0, 1e-3))
        return np.asarray(matrix @ residuals + ridge * self.unknowns * is_exponent)


def _skeleton_inputs(skeleton: Skeleton, inputs: Mapping[str, Array], length: int) -> Columns:
    """The slots come first, to be filled."""
    others = [name for name in inputs if name in variables(skeleton.tree)]
    names = [*map(slot, skeleton.products), *others, MINUS_ONE]
    columns = Columns(names, np.full((len(names), length), -1.0))
    for name in others:
        columns[name][:] = inputs[name]
    return columns
