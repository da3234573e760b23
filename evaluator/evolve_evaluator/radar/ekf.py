"""An extended Kalman filter for range and azimuth, on many targets at once.

A state is (x, vx, y, vy) in m and m/s. Arrays have one target a row, and are changed in place.
"""

import math

import numpy as np

from evolve_evaluator.formula import Array
from evolve_evaluator.radar.model import kernel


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
    """Take in a range [m] and an azimuth [rad] with independent errors of the given variances.

    Two scalar updates, both linearised at the prediction, equal one joint update.
    """
    gain = np.empty(4)
    for i in range(len(state)):
        x, y, p = state[i, 0], state[i, 2], covariance[i]
        r = math.sqrt(x * x + y * y)
        turn = measured[i, 1] - math.atan2(y, x)
        turn -= math.tau * math.floor(turn / math.tau + 0.5)
        rows = ((x / r, y / r, measured[i, 0] - r), (-y / r**2, x / r**2, turn))
        for m in range(2):
            hx, hy, innovation = rows[m]
            innovation -= hx * (state[i, 0] - x) + hy * (state[i, 2] - y)
            for j in range(4):
                gain[j] = p[j, 0] * hx + p[j, 2] * hy
            weight = 1 / (hx * gain[0] + hy * gain[2] + variance[i, m])
            for j in range(4):
                state[i, j] += gain[j] * weight * innovation
                for k in range(j + 1):
                    p[j, k] = p[k, j] = p[j, k] - gain[j] * gain[k] * weight
