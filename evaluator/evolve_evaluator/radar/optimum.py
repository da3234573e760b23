"""The exact solution, which every gap is measured against."""

import math

import numpy as np

from evolve_evaluator.compiling import kernel
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.model import costs, slopes
from evolve_evaluator.radar.scenarios import Budgets

_MAX_STEPS = 200
_TOLERANCE = 1e-11


@kernel
def optimal_power(curves: Array, budgets: Budgets) -> Array:
    """The powers that minimise each scenario's objective."""
    power = np.empty(curves.shape[1])
    for k in range(len(budgets.total_w)):
        start, end = budgets.offsets[k], budgets.offsets[k + 1]
        solved = _solve(curves[:, start:end].copy(), budgets.total_w[k], budgets.floor_w[k])
        for i in range(end - start):
            power[start + i] = solved[i]
    return power


@kernel
def _solve(curves: Array, total: float, floor: float) -> Array:
    """Newton's method on the condition that all targets above the floor have one benefit g."""
    count = curves.shape[1]
    power = np.full(count, total / count)
    objective = costs(curves, power).sum()
    for _ in range(_MAX_STEPS):
        proposal = _water_fill(curves, power, total, floor)
        while True:
            proposed, step = costs(curves, proposal).sum(), 0.0
            for i in range(count):
                step = max(step, abs(proposal[i] - power[i]))
            if step <= _TOLERANCE * total / count:
                return proposal
            if not proposed > objective * (1 + 1e-14):
                break
            # The step always points downhill, so a short enough one cannot overshoot.
            for i in range(count):
                proposal[i] = (proposal[i] + power[i]) / 2
        power, objective = proposal, proposed
    return power


@kernel
def _water_fill(curves: Array, power: Array, total: float, floor: float) -> Array:
    """The optimum if g^(-1/2) were linear in p, as it nearly is: p = max(floor, a + b·level)."""
    count = len(power)
    benefit, curvature = slopes(curves, power)
    a, b = np.empty(count), np.empty(count)
    for i in range(count):
        reach = 2 * benefit[i] / curvature[i]
        a[i], b[i] = power[i] - reach, reach * math.sqrt(benefit[i])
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
