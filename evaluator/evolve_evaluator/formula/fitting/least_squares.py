"""The Levenberg–Marquardt loop, which makes every nonlinear least-squares fit of a search.

At each point the loss is replaced by a quadratic model, and the step to the model's minimum is
tried. If the true loss does not fall, the damping is raised, which shortens the step and turns it
toward the gradient. After a success the damping is lowered again.

What the unknowns are is left to a `LeastSquaresProblem`: a formula's constants, the exponents in
its products, or the scales of its factors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from evolve_evaluator.formula.numeric.gradients import kernels
from evolve_evaluator.formula.numeric.values import Array

Solver: TypeAlias = Callable[[float], tuple[Array, float]]
"""A solver takes a damping, and returns a step and the fall in the loss that it predicts."""

_DAMPING_RISE, _DAMPING_FALL = 20, 10
"""A failed step multiplies the damping by the first, and a good one divides it by the second."""


class LeastSquaresProblem(Protocol):
    """A LeastSquaresProblem holds the current values of some unknowns, and their loss."""

    loss: float

    def linearize(self) -> Solver:
        """Build the quadratic model of the loss at the current values, and return its solver."""

    def try_step(self, step: Array) -> bool:
        """Add `step` to the unknowns if that improves the fit, and return whether it did."""


class Damping(NamedTuple):
    """A Damping holds the settings by which `minimize` shortens its steps after a failure.

    A damping of d adds d times the curvature matrix's diagonal to that matrix.
    """

    initial: float = 1e-4
    after_failure: float = 1e-2
    """A failed step raises the damping to at least this."""
    tries: int = 4
    """The fit ends when this many steps in a row have failed."""


_DEFAULT_DAMPING = Damping()


def minimize(
    problem: LeastSquaresProblem,
    steps: int,
    converged: float,
    goal: float = math.inf,
    schedule: Damping = _DEFAULT_DAMPING,
) -> None:
    """Lower the problem's loss in place, by at most `steps` steps.

    The fit ends early when a step promises less than the fraction `converged` of the loss, or when
    even twice the promised gain would leave the loss above `goal`. An infinite loss stays as it is.
    """
    if not problem.loss < math.inf:
        return
    damping = schedule.initial
    for _ in range(steps):
        solve = problem.linearize()
        for _ in range(schedule.tries):
            step, gain = solve(damping)
            if not gain > converged * abs(problem.loss) or problem.loss - 2 * gain > goal:
                return
            if problem.try_step(step):
                break
            damping = max(damping * _DAMPING_RISE, schedule.after_failure)
        else:
            return
        damping /= _DAMPING_FALL


def dense_solver(gradient: Array, curvature: Array, unknowns: Array) -> Solver:
    """Return a `Solver` that computes damped Gauss–Newton steps from the values `unknowns`.

    Pass half the loss's gradient and half its curvature matrix. An unknown is not moved if its
    value contributes no more than rounding noise. To move every unknown that has any effect at all,
    pass zeros as `unknowns`.
    """

    def solve(damping: float) -> tuple[Array, float]:
        step = np.empty(len(unknowns))
        return step, kernels().damped_step(gradient, curvature, damping, unknowns, step)

    return solve
