"""The exact solver finds the optimal powers, against which every gap is measured."""

import math

import numpy as np

from evolve_evaluator.compiling import kernel
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.model import costs, slopes
from evolve_evaluator.radar.scenarios import Budgets

_MAX_STEPS = 200
_TOLERANCE = 1e-11
"""The solver stops when no power moves by more than this fraction of the equal share."""
_ROUNDING = 1e-14
"""A step is accepted if it raises the objective by no more than this fraction."""


@kernel
def optimal_power(curves: Array, budgets: Budgets) -> Array:
    """Return the powers, in W, that minimise each scenario's objective.

    minimise F(p) = Σ wᵢ·sqrt(Tᵢ(pᵢ))    with Σ pᵢ = P and pᵢ ≥ p_min
    """
    power = np.empty(curves.shape[1])
    for k in range(len(budgets.total_w)):
        start, end = budgets.offsets[k], budgets.offsets[k + 1]
        solved = _solve(curves[:, start:end].copy(), budgets.total_w[k], budgets.floor_w[k])
        for i in range(end - start):
            power[start + i] = solved[i]
    return power


@kernel
def _solve(curves: Array, total: float, floor: float) -> Array:
    """Return the optimal powers for one scenario, found by Newton's method from equal shares.

    At the optimum, all targets above the floor have the same marginal benefit. The iteration stops
    when the powers no longer change.
    """
    count = curves.shape[1]
    power = np.full(count, total / count)
    objective = costs(curves, power).sum()
    for _ in range(_MAX_STEPS):
        proposal = _water_fill(curves, power, total, floor)
        while True:
            proposed_objective = costs(curves, proposal).sum()
            step = 0.0
            for i in range(count):
                step = max(step, abs(proposal[i] - power[i]))
            if step <= _TOLERANCE * total / count:
                return proposal
            if not proposed_objective > objective * (1 + _ROUNDING):
                break
            # The step always points downhill, so a short enough one cannot overshoot.
            for i in range(count):
                proposal[i] = (proposal[i] + power[i]) / 2
        power, objective = proposal, proposed_objective
    return power


@kernel
def _water_fill(curves: Array, power: Array, total: float, floor: float) -> Array:
    """Return a better estimate of the optimal powers than `power`, by one water-filling step.

    Let g be a target's marginal benefit. Its power p is nearly linear in g^(-1/2), so it is
    replaced by the tangent a + b·g^(-1/2) at `power`. All targets then get

        p = max(floor, a + b·level)    [W]

    where `level` is the common value of g^(-1/2) at which the powers add up to `total`.
    """
    count = len(power)
    benefit, curvature = slopes(curves, power)
    a, b = np.empty(count), np.empty(count)
    for i in range(count):
        reach = 2 * benefit[i] / curvature[i]
        a[i] = power[i] - reach
        b[i] = reach * math.sqrt(benefit[i])
    level = math.inf
    while True:
        spare, width = total, 0.0
        for i in range(count):
            free = a[i] + b[i] * level > floor
            spare -= a[i] if free else floor
            width += b[i] if free else 0.0
        if width == 0 or not spare / width < level:
            break
        level = spare / width
    for i in range(count):
        a[i] = max(floor, a[i] + b[i] * level)
    return a
