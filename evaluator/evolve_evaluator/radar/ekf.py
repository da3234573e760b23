"""This extended Kalman filter tracks many targets at once, from their range and azimuth.

A state is (x, vx, y, vy) in m and m/s. Arrays have one target a row, and are changed in place.
"""

import math

import numpy as np

from evolve_evaluator.compiling import inlined, kernel
from evolve_evaluator.formula import Array

_ITERATIONS = 3
"""The iterated update linearises this many times."""


@kernel
def predict(state: Array, covariance: Array, period: float, noise: float) -> None:
    """Advance each state and its covariance by `period` seconds at constant velocity.

        x ← Fx,    P ← FPFᵀ + Q

    Along each axis, F = [[1, T], [0, 1]] and Q = q·[[T³/3, T²/2], [T²/2, T]], with the period T [s]
    and the process noise q [m²/s³].
    """
    for i in range(len(state)):
        p = covariance[i]
        for axis in (0, 2):
            state[i, axis] += period * state[i, axis + 1]
            for j in range(4):
                p[axis, j] += period * p[axis + 1, j]
        for axis in (0, 2):
            for j in range(4):
                p[j, axis] += period * p[j, axis + 1]
            p[axis, axis] += noise * period**3 / 3
            p[axis, axis + 1] += noise * period**2 / 2
            p[axis + 1, axis] += noise * period**2 / 2
            p[axis + 1, axis + 1] += noise * period


@kernel
def update(state: Array, covariance: Array, measured: Array, variance: Array) -> None:
    """Correct each state with a measured range [m] and azimuth [rad].

        K = PHᵀ(HPHᵀ + R)⁻¹,    x ← x + K(z − h(x)),    P ← P − KHP

    H is the Jacobian of the measurement h at the state. The two errors are independent, so R is
    diagonal, with `variance` [m², rad²] on it.
    """
    gain = np.empty(4)
    for i in range(len(state)):
        about = state[i, 0], state[i, 2], 0.0
        _correct(state[i], covariance[i], measured[i], variance[i], about, gain)


@kernel
def iterated_update(state: Array, covariance: Array, measured: Array, variance: Array) -> None:
    """Correct each state as `update` does, but more accurately for very uncertain tracks.

    The update is redone a few times, each time linearised at the previous result, and the range
    gets a second-order term. This matters where a position is uncertain by kilometres. Over that
    width, the circle of equal range departs from a straight line by more than the range's noise, so
    the plain update becomes overconfident and takes long to recover.
    """
    gain = np.empty(4)
    for i in range(len(state)):
        s, p = state[i], covariance[i]
        predicted, uncertainty = s.copy(), p.copy()
        for _ in range(_ITERATIONS):
            x, y = s[0], s[2]
            across = (y * y * p[0, 0] - 2 * x * y * p[0, 2] + x * x * p[2, 2]) / (x * x + y * y)
            for j in range(4):
                s[j] = predicted[j]
                for k in range(4):
                    p[j, k] = uncertainty[j, k]
            _correct(s, p, measured[i], variance[i], (x, y, across), gain)


@inlined
def _correct(
    s: Array,
    p: Array,
    measured: Array,
    variance: Array,
    about: tuple[float, float, float],
    gain: Array,
) -> None:
    """Apply a Kalman update in place to one state `s` and its covariance `p`.

    The range is applied first and then the azimuth. This equals a joint update, since both are
    linearised at the same point. `gain` is scratch space.

    `about` is (x, y, c): that point, and the position's variance across the line of sight. To
    second order, c adds c/(2r) to the expected range r, and c²/(2r²) to the range's variance.
    """
    x, y, across = about
    r = math.sqrt(x * x + y * y)
    bend = across / (2 * r)
    azimuth_residual = measured[1] - math.atan2(y, x)
    azimuth_residual -= math.tau * math.floor(azimuth_residual / math.tau + 0.5)
    for hx, hy, residual, noise in (
        (x / r, y / r, measured[0] - r - bend, variance[0] + 2 * bend * bend),
        (-y / r**2, x / r**2, azimuth_residual, variance[1]),
    ):
        innovation = residual - hx * (s[0] - x) - hy * (s[2] - y)
        for j in range(4):
            gain[j] = p[j, 0] * hx + p[j, 2] * hy
        weight = 1 / (hx * gain[0] + hy * gain[2] + noise)
        for j in range(4):
            s[j] += gain[j] * weight * innovation
            for k in range(j + 1):
                p[j, k] = p[k, j] = p[j, k] - gain[j] * gain[k] * weight
