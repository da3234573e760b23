"""This module simulates moving targets, and trackers whose predictions decide the next powers."""

import numpy as np

from evolve_evaluator.formula import Array
from evolve_evaluator.radar import ekf
from evolve_evaluator.radar.model import Radar
from evolve_evaluator.radar.scenarios import Scenarios, Tracks, log_uniform
from evolve_evaluator.radar.settings import RadarSettings

STEPS = 80
_LEAST_POWER_W = 1e-30
"""Under a floor of zero a target may get nothing, and its measurement must still be a number."""


class World:
    """A World holds the targets' true motion, and the measurement noise that all trackers share.

    A row of `truth` is (x, vx, y, vy) in m and m/s. After `advance`, a row of `exact` is the true
    range [m] and azimuth [rad], and `variance_at_one_watt` holds the variances of measuring them.
    """

    def __init__(self, start: Scenarios, settings: RadarSettings, rng: np.random.Generator) -> None:
        self.start, self.settings, self._rng = start, settings, rng
        tracks = start.tracks
        size = len(tracks.range_m)
        azimuth = np.radians(tracks.azimuth_deg)
        heading = rng.uniform(0, 2 * np.pi, size)
        speed = rng.uniform(0, settings.max_speed_m_s, size)
        self.truth = np.column_stack(
            [
                tracks.range_m * np.cos(azimuth),
                speed * np.cos(heading),
                tracks.range_m * np.sin(azimuth),
                speed * np.sin(heading),
            ]
        )
        velocity_variance = log_uniform(settings.velocity_std_m_s, size, rng) ** 2
        variances = np.column_stack(
            [tracks.cov_xx, velocity_variance, tracks.cov_yy, velocity_variance]
        )
        self.first_covariance = variances[:, :, None] * np.eye(4)
        self.first_estimate = self.truth + np.sqrt(variances) * rng.standard_normal((size, 4))

    def advance(self) -> None:
        """Move the targets by one scan, and draw that scan's measurement noise.

            x ← Fx + v,    with v ~ N(0, Q)

        F and Q are those of `ekf.predict`.
        """
        period = self.settings.scan_period_s
        size = len(self.truth)
        shape = np.linalg.cholesky([[period**3 / 3, period**2 / 2], [period**2 / 2, period]])
        kicks = self._rng.standard_normal((2 * size, 2)) @ shape.T
        self.truth[:, ::2] += period * self.truth[:, 1::2]
        self.truth += np.sqrt(self.settings.process_noise_m2_s3) * kicks.reshape(size, 4)
        self.exact = np.column_stack(_polar(self.truth))
        self.noise = self._rng.standard_normal((size, 2))
        radar = Radar.of(self.settings)
        snr = radar.snr_scale * self.start.tracks.rcs_m2 / self.exact[:, 0] ** 4
        self.variance_at_one_watt = np.outer(
            1 / snr, [radar.range_variance, radar.azimuth_variance]
        )


class Tracker:
    """A Tracker follows a world's targets with a Kalman filter, and keeps their error bound too."""

    def __init__(self, world: World, iterated: bool = True) -> None:
        self._world = world
        self._update = ekf.iterated_update if iterated else ekf.update
        self._state = world.first_estimate.copy()
        self._covariance = world.first_covariance.copy()
        self._bound = world.first_covariance.copy()

    def predict(self) -> Scenarios:
        """Advance by one scan, and return the tracks on which the radar must share its power."""
        settings = self._world.settings
        tracks, budgets = self._world.start
        period, noise = settings.scan_period_s, settings.process_noise_m2_s3
        # The bound has no state of its own, so it gets a copy that is thrown away.
        ekf.predict(self._state.copy(), self._bound, period, noise)
        ekf.predict(self._state, self._covariance, period, noise)
        range_m, azimuth = _polar(self._state)
        position = (self._covariance[:, i, j].copy() for i, j in ((0, 0), (0, 2), (2, 2)))
        believed = Tracks(range_m, np.degrees(azimuth), tracks.rcs_m2, tracks.weight, *position)
        return Scenarios(believed, budgets)

    def measure(self, power: Array) -> None:
        """Measure each target with its `power` in W, and update the filter and the bound.

            variance = variance at one watt / power    [m², rad²]

        The filter is given this variance, since the receiver knows each echo's SNR.
        """
        world = self._world
        variance = world.variance_at_one_watt / np.maximum(power, _LEAST_POWER_W)[:, None]
        measured = world.exact + np.sqrt(variance) * world.noise
        self._update(self._state, self._covariance, measured, variance)
        # The Bayesian Cramér–Rao bound is the same recursion, linearised at the truth.
        ekf.update(world.truth.copy(), self._bound, world.exact, variance)

    def squared_errors(self) -> Array:
        """Return the squared distance of each estimated position from the true one, in m²."""
        error = self._state - self._world.truth
        return np.asarray(error[:, 0] ** 2 + error[:, 2] ** 2)

    def squared_bounds(self) -> Array:
        """Return the Bayesian Cramér–Rao bound on each position's mean squared error, in m²."""
        return np.asarray(self._bound[:, 0, 0] + self._bound[:, 2, 2])


def _polar(state: Array) -> tuple[Array, Array]:
    """Return the range [m] and the azimuth [rad] of each state."""
    x, y = state[:, 0], state[:, 2]
    return np.sqrt(x * x + y * y), np.arctan2(y, x)
