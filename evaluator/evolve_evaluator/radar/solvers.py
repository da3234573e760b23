"""The paper times its formula against these two general solvers, which each take one scenario."""

import math
import warnings

import numpy as np
import scipy.optimize

from evolve_evaluator.compiling import kernel
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.model import costs, slopes

_HALVINGS = 40


@kernel
def bisection(curves: Array, total: float, floor: float) -> Array:
    """Return the optimal powers by bisection on the budget's multiplier.

    For each value of the multiplier, an inner bisection finds the power at which each target's
    marginal benefit equals it.
    """
    count = curves.shape[1]
    low = slopes(curves, np.full(count, total))[0].min()
    high = slopes(curves, np.full(count, floor))[0].max()
    power = np.empty(count)
    for _ in range(_HALVINGS):
        multiplier = math.sqrt(low * high)
        power[:] = floor
        for halving in range(1, _HALVINGS + 1):
            trial = power + total * 0.5**halving
            benefit = slopes(curves, trial)[0]
            for i in range(count):
                power[i] = trial[i] if benefit[i] > multiplier else power[i]
        if power.sum() > total:
            low = multiplier
        else:
            high = multiplier
    return power


def interior_point(curves: Array, total: float, floor: float) -> Array:
    """Return the optimal powers by SciPy's `trust-constr`, with exact derivatives.

    The solver works in units of the equal share, and of a target's mean cost at that share.
    """
    count = curves.shape[1]
    share = total / count
    unit = costs(curves, np.full(count, share)).mean()
    with warnings.catch_warnings(action="ignore"):
        result = scipy.optimize.minimize(
            lambda x: costs(curves, share * x).sum() / unit,
            np.ones(count),
            method="trust-constr",
            jac=lambda x: -slopes(curves, share * x)[0] * share / unit,
            hess=lambda x: np.diag(slopes(curves, share * x)[1] * share**2 / unit),
            bounds=scipy.optimize.Bounds(floor / share, np.inf, keep_feasible=True),
            constraints=scipy.optimize.LinearConstraint(np.ones(count), count, count),
            options={
                "gtol": 1e-10,
                "xtol": 1e-10,
                "barrier_tol": 1e-10,
                "initial_barrier_parameter": 1e-3,
            },
        )
    return np.asarray(share * result.x)
