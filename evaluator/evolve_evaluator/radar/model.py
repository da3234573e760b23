"""The model says how a target's tracking error falls with the power that it gets.

A measurement informs position only, so the posterior position covariance is (C⁻¹ + p·J)⁻¹, with
C the prior covariance and J the information from one watt, both 2×2. Its trace is

    T(p) = (n₀ + n₁p) / (1 + d₁p + d₂p²)    [m²]

A target's *curve* is the five numbers (w, n₀, n₁, d₁, d₂), and its *cost* is w·sqrt(T(p)).
"""

import contextlib
import math
from typing import NamedTuple, TypeAlias

import numpy as np

from evolve_evaluator.compiling import inlined, kernel
from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.scenarios import Offsets, Tracks
from evolve_evaluator.radar.settings import RadarSettings

BOLTZMANN = 1.38e-23  # J/K
LIGHT_SPEED = 3e8  # m/s
_SMALLEST_CONSTANT, _LARGEST_CONSTANT = 1e-60, 1e60
"""A radar is refused if one of its three constants is outside these limits."""

FourFloats: TypeAlias = tuple[float, float, float, float]


class Radar(NamedTuple):
    """A Radar holds the three constants that the model needs to know of a radar."""

    snr_scale: float
    """This is the SNR of 1 W on a cross section of 1 m² at a range of 1 m."""
    range_variance: float
    """This is the variance of a range measurement at an SNR of 1, in m²."""
    azimuth_variance: float
    """This is the variance of an azimuth measurement at an SNR of 1, in rad²."""

    @classmethod
    def of(cls, settings: RadarSettings) -> "Radar":
        """Compute the constants from the settings, or raise an `InputError` if they are extreme.

            snr_scale        = G²λ² / ((4π)³·F·k·T₀·Bₙ)    [m²/W]
            range_variance   = (c / 2B)² / 2               [m²]
            azimuth_variance = (0.886·λ / D)² / 2          [rad²]

        The 0.886 is the default of `beamwidth_factor`.
        """
        noise_w = (
            settings.noise_figure * BOLTZMANN * settings.temperature_k * settings.noise_bandwidth_hz
        )
        with contextlib.suppress(ArithmeticError):
            radar = cls(
                (settings.antenna_gain * settings.wavelength_m) ** 2
                / ((4 * math.pi) ** 3 * noise_w),
                (LIGHT_SPEED / (2 * settings.bandwidth_hz)) ** 2 / 2,
                (settings.beamwidth_factor * settings.wavelength_m / settings.antenna_size_m) ** 2
                / 2,
            )
            if all(_SMALLEST_CONSTANT < value < _LARGEST_CONSTANT for value in radar):
                return radar
        raise InputError(
            "The constants in [radar] are too extreme to compute with. Check their units."
        )


@kernel
def information(radar: Radar, range_m: float, rcs_m2: float) -> tuple[float, float, float]:
    """Return the SNR from one watt, and its information along and across the line of sight.

        snr    = snr_scale·σ / R⁴                 [1/W]
        along  = snr / range_variance             [1/(m²·W)]
        across = snr / (azimuth_variance·R²)      [1/(m²·W)]

    σ is the cross section and R the range. `along` and `across` are the eigenvalues of J.
    """
    snr = radar.snr_scale * rcs_m2 / range_m**4
    return snr, snr / radar.range_variance, snr / (radar.azimuth_variance * range_m**2)


@kernel
def error_curves(radar: Radar, tracks: Tracks) -> Array:
    """Return the targets' curves, as the rows w, n₀, n₁, d₁ and d₂; see `curve`."""
    curves = np.empty((5, len(tracks.range_m)))
    for i in range(len(tracks.range_m)):
        _, along, across = information(radar, tracks.range_m[i], tracks.rcs_m2[i])
        azimuth = math.radians(tracks.azimuth_deg[i])
        sight = along, across, math.cos(azimuth), math.sin(azimuth)
        curves[0, i] = tracks.weight[i]
        curves[1, i], curves[2, i], curves[3, i], curves[4, i] = curve(
            sight, tracks.cov_xx[i], tracks.cov_xy[i], tracks.cov_yy[i]
        )
    return curves


@inlined
def curve(sight: FourFloats, xx: float, xy: float, yy: float) -> FourFloats:
    """Return the coefficients of T(p) for the prior covariance C = [[xx, xy], [xy, yy]].

        n₀ = tr C  [m²]      n₁ = det C·tr J   [m²/W]
        d₁ = tr CJ [1/W]     d₂ = det C·det J  [1/W²]

    `sight` gives J: the information from one watt along and across the line of sight, and then the
    cosine and sine of the azimuth.
    """
    along, across, cos, sin = sight
    variance_along = xx * cos * cos + 2 * xy * cos * sin + yy * sin * sin
    variance_across = xx * sin * sin - 2 * xy * cos * sin + yy * cos * cos
    determinant = xx * yy - xy * xy
    return (
        xx + yy,
        determinant * (along + across),
        along * variance_along + across * variance_across,
        determinant * along * across,
    )


def high_snr_scores(curves: Array) -> Array:
    """Return scores in proportion to the optimal powers in the limit of a high SNR.

    In that limit the measurement alone decides a target's error, and its prior covariance drops
    out.

        s = (w·sqrt(tr J⁻¹))^(2/3),    with tr J⁻¹ = n₁/d₂  [m²·W]
    """
    weight, _, n1, _, d2 = curves
    return np.asarray((weight * np.sqrt(n1 / d2)) ** (2 / 3))


@kernel
def costs(curves: Array, power: Array) -> Array:
    """Return each target's cost, which is its weighted error bound at the given power.

    cost = w·sqrt(T(p)),    with T(p) = (n₀ + n₁p) / (1 + d₁p + d₂p²)    [m]
    """
    w, n0, n1, d1, d2 = curves[0], curves[1], curves[2], curves[3], curves[4]
    cost = np.empty(len(power))
    for i in range(len(power)):
        p = power[i]
        cost[i] = w[i] * math.sqrt((n0[i] + n1[i] * p) / (1 + (d1[i] + d2[i] * p) * p))
    return cost


@kernel
def slopes(curves: Array, power: Array) -> tuple[Array, Array]:
    """Return each target's marginal benefit, and the curvature of its cost, at the given power.

    benefit   = −d(cost)/dp  = −w·T′ / (2·sqrt(T))               [m/W]
    curvature = d²(cost)/dp² = w·(T″ − T′²/(2T)) / (2·sqrt(T))   [m/W²]
    """
    w, n0, n1, d1, d2 = curves[0], curves[1], curves[2], curves[3], curves[4]
    benefit, curvature = np.empty(len(power)), np.empty(len(power))
    for i in range(len(power)):
        p = power[i]
        inverse = 1 / (1 + (d1[i] + d2[i] * p) * p)
        growth = d1[i] + 2 * d2[i] * p
        trace = (n0[i] + n1[i] * p) * inverse
        fall = (trace * growth - n1[i]) * inverse  # −T′
        bend = 2 * (fall * growth - trace * d2[i]) * inverse  # T″
        scale = w[i] / (2 * math.sqrt(trace))
        benefit[i] = scale * fall
        curvature[i] = scale * (bend - fall * fall / (2 * trace))
    return benefit, curvature


@kernel
def objectives(curves: Array, offsets: Offsets, power: Array) -> Array:
    """Return each scenario's objective, which is the sum of its targets' costs.

    F(p) = Σ wᵢ·sqrt(Tᵢ(pᵢ))    [m]
    """
    cost = costs(curves, power)
    totals = np.empty(len(offsets) - 1)
    for k in range(len(totals)):
        total = 0.0
        for i in target_indices(offsets, k):
            total += cost[i]
        totals[k] = total
    return totals


@kernel
def target_indices(offsets: Offsets, k: int) -> range:
    """Return the indices of scenario k's targets.

    They are unsigned, since a check for negative indices would rule out SIMD.
    """
    return range(np.uint64(offsets[k]), np.uint64(offsets[k + 1]))
