"""Fitting a formula's constants, and dropping the digits and parts that it does not need."""

import math
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.formula import Array, Call, Expr, to_text
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.numeric.gradients import Tape, compiled_values, kernels
from evolve_evaluator.formula.syntax.tree import constants, replace, subtrees, with_constants

Loss: TypeAlias = Callable[[Expr], float]
"""A tree's loss, which is infinite where the tree cannot be scored."""

_CONVERGED = 2e-3
"""A step that gains less than this fraction of the loss is the last."""
_MAX_DIGITS = 12


class Sample(Protocol):
    """Fixed inputs on which the loss is a smooth function of the formula's values.

    If it is a sum of squared errors, say so with `least_squares = True`.
    """

    @property
    def inputs(self) -> Mapping[str, Array]:
        """One flat array for each variable, all of one length."""

    def loss(self, values: Array) -> float:
        """The loss of a formula that has these finite values on `inputs`."""

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        """The loss near `values` as a least-squares problem.

        Given one direction a row, return residuals r and a matrix A with one row a direction,
        such that loss(values + t @ directions) ≈ const + |r + t @ A|² for small t. The gradient
        2·A @ r should be exact; the curvature may be rough.
        """


class PackedSample:
    """A `Sample` with its inputs in the form that the interpreter takes."""

    def __init__(self, sample: Sample) -> None:
        self.inputs = Columns.of(sample.inputs)
        self.loss, self.linearize = sample.loss, sample.linearize
        self.least_squares = getattr(sample, "least_squares", False)


def sample_loss(sample: Sample, values: Array) -> float:
    loss = sample.loss(values) if math.isfinite(values.sum()) else math.inf
    return loss if math.isfinite(loss) else math.inf


def tree_loss(tree: Expr, sample: Sample) -> float:
    return sample_loss(sample, compiled_values(tree, sample.inputs))


class Fit:
    """A tree's constants, of which the `free` ones are fitted by Levenberg–Marquardt.

    Under least squares, those in which the tree is linear are solved exactly after every step of
    the others (variable projection). A coefficient then never lags behind its exponent.
    """

    def __init__(self, tree: Expr, sample: Sample, keep_ones: bool = False) -> None:
        """A one, as in `c*(1 + k*x)`, often stands where a free constant would be one too many."""
        self.shape, self._sample, self._tape = tree, sample, Tape(tree, sample.inputs)
        self.free = (np.abs(self._tape.constants) != 1) | (not keep_ones)
        self._linear = _linear(tree) if getattr(sample, "least_squares", False) else False
        self.move_to(self._tape.constants)

    @property
    def tree(self) -> Expr:
        return with_constants(self.shape, self.numbers)

    def move_to(self, numbers: Array) -> None:
        self.numbers, self.loss = numbers, self._loss_at(numbers)
        if self.loss < math.inf and (linear := self.free & self._linear).any():
            step = np.empty(len(numbers))
            kernels().damped_step(*self.normal_equations(linear), 0.0, 0 * numbers, step)
            solved = _moved(numbers, step)
            if (loss := self._loss_at(solved)) < self.loss:
                self.numbers, self.loss = solved, loss

    def improve(self, steps: int, goal: float = math.inf, converged: float = _CONVERGED) -> None:
        """Gives up as soon as the loss is not expected to get under `goal`."""
        step, damping = np.empty(len(self.numbers)), 1e-4
        for _ in range(steps if self.loss < math.inf and self.free.any() else 0):
            numbers, loss, equations = self.numbers, self.loss, self.normal_equations(self.free)
            for _ in range(4):
                gain = kernels().damped_step(*equations, damping, numbers, step)
                if not gain > converged * abs(loss) or loss - 2 * gain > goal:
                    return
                self.move_to(_moved(numbers, step))
                if self.loss < loss:
                    break
                self.numbers, self.loss, damping = numbers, loss, max(damping * 20, 1e-2)
            else:
                return
            damping /= 10

    def normal_equations(self, among: NDArray[np.bool_]) -> tuple[Array, Array]:
        """Half the loss's gradient and half its curvature, with zeros for other constants."""
        if self._tape_at is not self.numbers:
            self._loss_at(self.numbers)
        jacobian = self._tape.jacobian()
        jacobian[~among] = 0.0
        residuals, matrix = self._sample.linearize(self._values, jacobian)
        return np.asarray(matrix @ residuals, float), np.asarray(matrix @ matrix.T, float)

    def _loss_at(self, numbers: Array) -> float:
        self._tape_at, self._values = numbers, self._tape.forward(numbers)
        return sample_loss(self._sample, self._values)


def _linear(tree: Expr) -> NDArray[np.bool_]:
    """Marks constants in which the tree is linear, all at once."""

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
    """The best of several fits, for constants whose first values may be far off."""
    rng, factors = random.Random(to_text(tree)), np.geomspace(1 / 4, 4, starts).tolist()
    # Each constant takes every factor once, but for exponents, whose base may be negative.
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
    trial = numbers + step
    return trial if math.isfinite(trial.sum()) else numbers


def fit_without_gradient(tree: Expr, loss_of: Loss, evaluations: int) -> Expr:
    """A (1+1) evolution strategy, which also copes with the flat steps of a simulation's loss."""
    numbers = constants(tree)
    if not numbers:
        return tree
    rng = random.Random(to_text(tree))
    loss, spread = loss_of(tree), 0.5
    for _ in range(evaluations if loss < math.inf else 0):
        trial = list(numbers)
        for index in {rng.randrange(len(numbers)) for _ in range(rng.randint(1, 2))}:
            trial[index] *= math.exp(rng.gauss(0, spread))
        trial_loss = loss_of(with_constants(tree, trial)) if math.isfinite(sum(trial)) else math.inf
        spread = min(2.0, spread * (1.5 if trial_loss <= loss else 0.85))
        if trial_loss < loss:
            numbers, loss = trial, trial_loss
    return with_constants(tree, numbers)


def round_constants(tree: Expr, loss_of: Loss, limit: float) -> Expr:
    """Give each constant the fewest digits that keep the loss at or under `limit`."""
    numbers = constants(tree)
    for index, number in enumerate(numbers):
        for rounded in dict.fromkeys(float(f"{number:.{n}e}") for n in range(_MAX_DIGITS)):
            numbers[index] = rounded
            if rounded == number or loss_of(with_constants(tree, numbers)) <= limit:
                break
        else:
            numbers[index] = number
    return with_constants(tree, numbers)


def prune(tree: Expr, loss_of: Loss, limit: float) -> Expr:
    """Drop operators, with one of their arguments, while the loss stays at or under `limit`."""
    while True:
        smaller = next((other for other in reductions(tree) if loss_of(other) <= limit), None)
        if smaller is None:
            return tree
        tree = smaller


def reductions(tree: Expr) -> Iterator[Expr]:
    for place, node in subtrees(tree):
        for arg in node.args if isinstance(node, Call) else ():
            yield replace(tree, place, arg)
