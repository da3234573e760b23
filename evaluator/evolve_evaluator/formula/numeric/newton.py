"""The step of a least-squares fit is compiled: with so few unknowns, NumPy's calls cost most."""

import math

import numpy as np

from evolve_evaluator.compiling import ordered_kernel
from evolve_evaluator.formula.numeric.values import Array

_LEAST_EFFECT = 1e-11
"""A constant is not moved if its effect is under this fraction of the strongest one's."""
_LEAST_DAMPING = 1e-12


@ordered_kernel
def damped_step(
    gradient: Array, curvature: Array, damping: float, numbers: Array, step: Array
) -> float:
    """Fill `step` with the damped Gauss–Newton step, and return the gain that it predicts.

    The equations are solved by Gauss–Jordan elimination, in units that make constants of any
    magnitude alike.
    """
    count = len(numbers)
    scale = np.empty(count)
    system = np.empty((count, count))
    peak = 0.0
    for i in range(count):
        scale[i] = math.sqrt(curvature[i, i])
        peak = max(peak, scale[i] * abs(numbers[i]))
    for i in range(count):
        # A constant with no effect, such as an overall factor on scores, shows only rounding noise.
        matters = scale[i] * abs(numbers[i]) > _LEAST_EFFECT * peak
        scale[i] = 1 / scale[i] if matters or (numbers[i] == 0 and scale[i] > 0) else 0.0
    for i in range(count):
        step[i] = -scale[i] * gradient[i]
        for j in range(count):
            system[i, j] = curvature[i, j] * scale[i] * scale[j]
        system[i, i] = 1 + damping + _LEAST_DAMPING
    for pivot in range(count):
        for i in range(count):
            factor = 0.0 if i == pivot else system[i, pivot] / system[pivot, pivot]
            step[i] -= factor * step[pivot]
            for j in range(pivot, count):
                system[i, j] -= factor * system[pivot, j]
    gain = 0.0
    for i in range(count):
        step[i] *= scale[i] / system[i, i]
        gain -= gradient[i] * step[i]
    return gain
