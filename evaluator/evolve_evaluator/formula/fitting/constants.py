"""This module fits a formula's constants to data, with gradients or without."""

import math
import random
from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.formula import Array, Call, Expr, to_text
from evolve_evaluator.formula.fitting.least_squares import Solver, dense_solver, minimize
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.numeric.gradients import Tape, compiled_values, kernels
from evolve_evaluator.formula.syntax.tree import constants, subtrees, with_constants

Loss: TypeAlias = Callable[[Expr], float]
"""A Loss returns a tree's loss, which is infinite where the tree cannot be scored."""

_CONVERGED = 2e-3
"""A fit ends when its next step promises less than this fraction of the loss."""
_START_RANGE = 4
"""A restart makes each constant up to this many times larger or smaller."""
_FIRST_SPREAD, _MAX_SPREAD = 0.5, 2.0
"""The spread is the standard deviation of a random change to a constant's logarithm."""
_WIDENING, _NARROWING = 1.5, 0.85
"""The spread widens after a trial that is no worse, and narrows after any other."""


class Sample(Protocol):
    """A Sample is a set of fixed inputs on which the loss is smooth in the formula's values.

    If the loss is a sum of squared errors, say so with `least_squares = True`.
    """

    @property
    def inputs(self) -> Mapping[str, Array]:
        """Return one flat array for each variable, all of one length."""

    def loss(self, values: Array) -> float:
        """Return the loss of a formula that has these finite values on `inputs`."""

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        """Return the loss near `values` as a least-squares problem.

        Given one direction a row, return residuals r and a matrix A with one row a direction,
        such that loss(values + t @ directions) ≈ const + |r + t @ A|² for small t. The gradient
        2·A @ r should be exact; the curvature may be rough.
        """


@runtime_checkable
class DeclaresLeastSquares(Protocol):
    """A DeclaresLeastSquares is a `Sample` that says whether its loss is a sum of squared errors.

    The loss of a sample without `least_squares` is assumed not to be such a sum.
    """

    @property
    def least_squares(self) -> bool:
        """Return whether the loss is a sum of squared errors."""


class PackedSample:
    """A PackedSample is a `Sample` whose inputs are in the form that the interpreter takes."""

    def __init__(self, sample: Sample) -> None:
        self.inputs = Columns.of(sample.inputs)
        self.loss = sample.loss
        self.linearize = sample.linearize
        self.least_squares = isinstance(sample, DeclaresLeastSquares) and sample.least_squares

    @classmethod
    def of(cls, sample: Sample) -> "PackedSample":
        """Pack `sample`, unless it is packed already."""
        return sample if isinstance(sample, cls) else cls(sample)


def sample_loss(sample: Sample, values: Array) -> float:
    """Return the loss of a formula with these values, or infinity if anything is not finite."""
    loss = sample.loss(values) if math.isfinite(values.sum()) else math.inf
    return loss if math.isfinite(loss) else math.inf


def tree_loss(tree: Expr, sample: Sample) -> float:
    """Return the tree's loss on `sample`, or infinity if it cannot be scored."""
    return sample_loss(sample, compiled_values(tree, sample.inputs))


class Fit:
    """A Fit holds a tree's constants in `numbers`, and fits those that are marked in `free`.

    Under least squares, those in which the tree is linear are solved exactly at the start and after
    every step (variable projection). A coefficient then never lags behind its exponent.
    """

    def __init__(self, tree: Expr, sample: Sample, keep_ones: bool = False) -> None:
        """Start from the tree's own constants. With `keep_ones`, those that are ±1 stay fixed.

        Fitting them is often redundant: in `c*(1 + k*x)`, `c` and `k` can already give any line.
        """
        self.shape = tree
        self._sample = PackedSample.of(sample)
        self._tape = Tape(tree, self._sample.inputs)
        start = self._tape.constants
        self.free = np.abs(start) != 1 if keep_ones else np.ones(len(start), bool)
        self._linear = _linear_constants(tree) if self._sample.least_squares else None
        self.move_to(start)

    @property
    def tree(self) -> Expr:
        """Return the tree with the current constants."""
        return with_constants(self.shape, self.numbers)

    def move_to(self, numbers: Array) -> None:
        """Set the constants to `numbers`, then solve for the free ones that are linear."""
        self.numbers, self.loss = numbers, self._loss_at(numbers)
        if self._linear is None or self.loss == math.inf:
            return
        if (linear := self.free & self._linear).any():
            step, _ = dense_solver(*self.normal_equations(linear), 0 * numbers)(0.0)
            solved = _moved(numbers, step)
            if (loss := self._loss_at(solved)) < self.loss:
                self.numbers, self.loss = solved, loss

    def improve(self, steps: int, goal: float = math.inf, converged: float = _CONVERGED) -> None:
        """Fit the free constants, giving up once the loss is not expected to get under `goal`."""
        if self.free.any():
            minimize(self, steps, converged, goal)

    def linearize(self) -> Solver:
        """Return the solver for a step of the free constants from their current values."""
        return dense_solver(*self.normal_equations(self.free), self.numbers)

    def try_step(self, step: Array) -> bool:
        """Add `step` to the constants if that lowers the loss, and return whether it did."""
        numbers, loss = self.numbers, self.loss
        self.move_to(_moved(numbers, step))
        if self.loss < loss:
            return True
        self.numbers, self.loss = numbers, loss
        return False

    def normal_equations(self, among: NDArray[np.bool_]) -> tuple[Array, Array]:
        """Return half the gradient and half the curvature matrix of the loss in the constants.

        The entries are zero for each constant that is False in the mask `among`.
        """
        if self._tape_at is not self.numbers:
            self._loss_at(self.numbers)
        jacobian = self._tape.jacobian()
        jacobian[~among] = 0.0
        residuals, matrix = self._sample.linearize(self._values, jacobian)
        return np.asarray(matrix @ residuals, float), np.asarray(matrix @ matrix.T, float)

    def _loss_at(self, numbers: Array) -> float:
        self._tape_at, self._values = numbers, self._tape.forward(numbers)
        return sample_loss(self._sample, self._values)


def _linear_constants(tree: Expr) -> NDArray[np.bool_]:
    """Return a mask of constants that one linear least-squares solution can fit together.

    In `2*x**3 + 4`, these are the 2 and the 4. Of two constants that multiply each other, at most
    one is marked.
    """

    def marks(node: Expr) -> list[bool]:
        if not isinstance(node, Call):
            return [] if isinstance(node, str) else [True]
        if node.op not in ("+", "-", "*", "/"):
            return [False] * len(constants(node))
        left, right = map(marks, node.args)
        if node.op == "*" and sum(right) > sum(left):
            return [False] * len(left) + right
        return left + (right if node.op in ("+", "-") else [False] * len(right))

    return np.array(marks(tree), bool)


def fit_by_gradient(
    tree: Expr, sample: Sample, steps: int, goal: float = math.inf, converged: float = _CONVERGED
) -> Expr:
    """Return `tree` with its constants fitted to `sample`, as by `Fit.improve`."""
    if not constants(tree):
        return tree
    fit = Fit(tree, sample)
    fit.improve(steps, goal, converged)
    return fit.tree


def load_kernels() -> None:
    """Compile what `fit_by_gradient` needs, or read it from Numba's cache."""
    tape = Tape(1.0, {"x": np.ones(1)})
    ones = tape.forward(tape.constants)
    kernels().damped_step(ones, tape.jacobian(), 1.0, ones, np.empty(1))


def fit_from_many_starts(tree: Expr, sample: Sample, starts: int, steps: int) -> Expr:
    """Return the best of several fits, for constants whose first values may be far off."""
    rng = random.Random(to_text(tree))
    factors = np.geomspace(1 / _START_RANGE, _START_RANGE, starts).tolist()
    # Each constant takes every factor once, except for exponents, whose base may be negative.
    places = [place for place, node in subtrees(tree) if isinstance(node, float)]
    exponents = {
        (*at, 1) for at, node in subtrees(tree) if isinstance(node, Call) and node.op == "pow"
    }
    columns = [
        [number * (1 if place in exponents else factor) for factor in rng.sample(factors, starts)]
        for place, number in zip(places, constants(tree), strict=True)
    ]
    trees = [tree, *(with_constants(tree, numbers) for numbers in zip(*columns, strict=True))]
    fits = (fit_by_gradient(each, sample, steps) for each in dict.fromkeys(trees))
    return min(fits, key=lambda fit: tree_loss(fit, sample))


def _moved(numbers: Array, step: Array) -> Array:
    """Return `numbers` plus `step`, or `numbers` alone if the sum is not finite."""
    trial = numbers + step
    return trial if math.isfinite(trial.sum()) else numbers


def fit_without_gradient(tree: Expr, loss_of: Loss, evaluations: int) -> Expr:
    """Fit the constants by a (1+1) evolution strategy, with that many trials.

    This also copes with the flat steps of a simulation's loss.
    """
    numbers = constants(tree)
    if not numbers:
        return tree
    rng = random.Random(to_text(tree))
    loss = loss_of(tree)
    if not loss < math.inf:
        return tree
    spread = _FIRST_SPREAD
    for _ in range(evaluations):
        trial = list(numbers)
        for index in {rng.randrange(len(numbers)) for _ in range(rng.randint(1, 2))}:
            trial[index] *= math.exp(rng.gauss(0, spread))
        trial_loss = loss_of(with_constants(tree, trial)) if math.isfinite(sum(trial)) else math.inf
        spread = min(_MAX_SPREAD, spread * (_WIDENING if trial_loss <= loss else _NARROWING))
        if trial_loss < loss:
            numbers, loss = trial, trial_loss
    return with_constants(tree, numbers)
