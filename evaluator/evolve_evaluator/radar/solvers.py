"""The two general solvers that the paper times its formula against, for one scenario."""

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
    """Bisect on the multiplier of the budget; for each value, bisect on every target's power."""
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
        low, high = (multiplier, high) if power.sum() > total else (low, multiplier)
    return power


def interior_point(curves: Array, total: float, floor: float) -> Array:
    """SciPy's `trust-constr` with exact derivatives, in units of the equal share and its cost."""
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
