"""An extended Kalman filter for range and azimuth, on many targets at once.

A state is (x, vx, y, vy) in m and m/s. Arrays have one target a row, and are changed in place.
"""

import math

import numpy as np

from evolve_evaluator.compiling import inlined, kernel
from evolve_evaluator.formula import Array

_ITERATIONS = 3


@kernel
def predict(state: Array, covariance: Array, period: float, noise: float) -> None:
    """Constant velocity: x ← Fx and P ← FPFᵀ + Q, with Q = q·[[T³/3, T²/2], [T²/2, T]] an axis."""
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
    """Take in a range [m] and an azimuth [rad] with independent errors of the given variances."""
    gain = np.empty(4)
    for i in range(len(state)):
        about = state[i, 0], state[i, 2], 0.0
        _correct(state[i], covariance[i], measured[i], variance[i], about, gain)


@kernel
def iterated_update(state: Array, covariance: Array, measured: Array, variance: Array) -> None:
    """The same, linearised anew at each result, and with the range taken to second order.

    Where a track is kilometres wide, the circle of equal range bends by more than the range's
    noise. The plain update then trusts its result far too much, and takes long to recover.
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
    """Two scalar updates, both linearised `about` one point (x, y), equal one joint update.

    With a variance c across the line of sight there, the range r is expected to be longer by c/2r,
    and gets c²/2r² more variance.
    """
    x, y, across = about
    r = math.sqrt(x * x + y * y)
    bend = across / (2 * r)
    turn = measured[1] - math.atan2(y, x)
    turn -= math.tau * math.floor(turn / math.tau + 0.5)
    for hx, hy, residual, noise in (
        (x / r, y / r, measured[0] - r - bend, variance[0] + 2 * bend * bend),
        (-y / r**2, x / r**2, turn, variance[1]),
    ):
        innovation = residual - hx * (s[0] - x) - hy * (s[2] - y)
        for j in range(4):
            gain[j] = p[j, 0] * hx + p[j, 2] * hy
        weight = 1 / (hx * gain[0] + hy * gain[2] + noise)
        for j in range(4):
            s[j] += gain[j] * weight * innovation
            for k in range(j + 1):
                p[j, k] = p[k, j] = p[j, k] - gain[j] * gain[k] * weight
