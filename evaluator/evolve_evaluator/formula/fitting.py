"""Fitting a formula's constants, and dropping the digits and parts that it does not need."""

import math
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, TypeAlias

import numpy as np

from evolve_evaluator.formula import Array, Call, Expr, to_text
from evolve_evaluator.formula.gradients import Tape
from evolve_evaluator.formula.tree import constants, replace, subtrees, with_constants
from evolve_evaluator.formula.values import raw_values

Loss: TypeAlias = Callable[[Expr], float]
"""A tree's loss, which is infinite where the tree cannot be scored."""

_CONVERGED = 2e-3
"""A step that gains less than this fraction of the loss is the last."""
_MAX_DIGITS = 12


class Sample(Protocol):
    """Fixed inputs on which the loss is a smooth function of the formula's values."""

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


def sample_loss(sample: Sample, values: Array) -> float:
    loss = sample.loss(values) if math.isfinite(values.sum()) else math.inf
    return loss if math.isfinite(loss) else math.inf


def tree_loss(tree: Expr, sample: Sample) -> float:
    values = raw_values(tree, sample.inputs)
    if not np.ndim(values):
        values = np.full_like(next(iter(sample.inputs.values())), values)
    return sample_loss(sample, values)


def fit_by_gradient(
    tree: Expr, sample: Sample, steps: int, goal: float = math.inf, converged: float = _CONVERGED
) -> Expr:
    """Levenberg–Marquardt. Gives up as soon as the loss is not expected to get under `goal`."""
    numbers = np.array(constants(tree))
    if not numbers.size:
        return tree
    tape = Tape(tree, sample.inputs)
    values = tape.forward(numbers.tolist())
    loss, damping = sample_loss(sample, values), 1e-4
    for _ in range(steps if loss < math.inf else 0):
        residuals, matrix = sample.linearize(values, tape.jacobian())
        gradient, curvature = matrix @ residuals, matrix @ matrix.T
        for _ in range(4):
            step = damped_step(gradient, curvature, damping, numbers)
            gain = -float(gradient @ step)
            if not gain > converged * abs(loss) or loss - 2 * gain > goal:
                return with_constants(tree, numbers)
            trial = _moved(numbers, step)
            values = tape.forward(trial.tolist())
            trial_loss = sample_loss(sample, values)
            if trial_loss < loss:
                break
            damping = max(damping * 20, 1e-2)
        else:
            break
        numbers, loss, damping = trial, trial_loss, damping / 10
    return with_constants(tree, numbers)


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


def damped_step(gradient: Array, curvature: Array, damping: float, numbers: Array) -> Array:
    """The Gauss–Newton step, in units that make constants of any magnitude alike."""
    scale = np.sqrt(curvature.diagonal())
    # A constant with no effect, such as an overall factor on scores, shows only rounding noise.
    effect = scale * np.maximum(np.abs(numbers), 1e-30)
    scale = np.where((effect > 1e-11 * effect.max()) | ((numbers == 0) & (scale > 0)), 1 / scale, 0)
    system = curvature * scale * scale[:, None]
    system.flat[:: len(scale) + 1] = 1 + damping + 1e-12
    return np.asarray(-scale * np.linalg.solve(system, scale * gradient))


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
