"""How a target's tracking error falls with the power that it gets.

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

BOLTZMANN = 1.38e-23
LIGHT_SPEED = 3e8

Four: TypeAlias = tuple[float, float, float, float]


class Radar(NamedTuple):
    """All that the model needs to know of a radar."""

    snr_scale: float
    """G²λ² / ((4π)³·F·k·T₀·Bₙ), so that SNR = snr_scale·p·σ / R⁴."""
    range_variance: float
    """(c / 2B)² / 2: the variance of a range measurement at an SNR of 1, in m²."""
    azimuth_variance: float
    """(0.886·λ / D)² / 2: the same for azimuth, in rad²."""

    @classmethod
    def of(cls, s: RadarSettings) -> "Radar":
        noise_w = s.noise_figure * BOLTZMANN * s.temperature_k * s.noise_bandwidth_hz
        with contextlib.suppress(ArithmeticError):
            radar = cls(
                (s.antenna_gain * s.wavelength_m) ** 2 / ((4 * math.pi) ** 3 * noise_w),
                (LIGHT_SPEED / (2 * s.bandwidth_hz)) ** 2 / 2,
                (s.beamwidth_factor * s.wavelength_m / s.antenna_size_m) ** 2 / 2,
            )
            if all(1e-60 < value < 1e60 for value in radar):
                return radar
        raise InputError(
            "The constants in [radar] are too extreme to compute with. Check their units."
        )


@kernel
def information(radar: Radar, range_m: float, rcs_m2: float) -> tuple[float, float, float]:
    """From one watt: the SNR, and the information along and across the line of sight [1/m²]."""
    snr = radar.snr_scale * rcs_m2 / range_m**4
    return snr, snr / radar.range_variance, snr / (radar.azimuth_variance * range_m**2)


@kernel
def error_curves(radar: Radar, tracks: Tracks) -> Array:
    """The rows w, n₀ = tr C, n₁ = det C·tr J, d₁ = tr CJ and d₂ = det C·det J."""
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
def curve(sight: Four, xx: float, xy: float, yy: float) -> Four:
    """`sight` is the information along and across the line of sight, then its cosine and sine."""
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
    """(w·sqrt(tr J⁻¹))^(2/3), in proportion to the optimal powers if the prior is worth nothing."""
    weight, _, n1, _, d2 = curves
    return np.asarray((weight * np.sqrt(n1 / d2)) ** (2 / 3))


@kernel
def costs(curves: Array, power: Array) -> Array:
    """Each target's weighted bound w·sqrt(T(p)), in m."""
    w, n0, n1, d1, d2 = curves[0], curves[1], curves[2], curves[3], curves[4]
    cost = np.empty(len(power))
    for i in range(len(power)):
        p = power[i]
        cost[i] = w[i] * math.sqrt((n0[i] + n1[i] * p) / (1 + (d1[i] + d2[i] * p) * p))
    return cost


@kernel
def slopes(curves: Array, power: Array) -> tuple[Array, Array]:
    """Each target's marginal benefit −d(cost)/dp in m/W, and d²(cost)/dp² in m/W²."""
    w, n0, n1, d1, d2 = curves[0], curves[1], curves[2], curves[3], curves[4]
    benefit, curvature = np.empty(len(power)), np.empty(len(power))
    for i in range(len(power)):
        p = power[i]
        inverse = 1 / (1 + (d1[i] + d2[i] * p) * p)
        growth = d1[i] + 2 * d2[i] * p
        trace = (n0[i] + n1[i] * p) * inverse
        fall = (trace * growth - n1[i]) * inverse
        bend = 2 * (fall * growth - trace * d2[i]) * inverse
        scale = w[i] / (2 * math.sqrt(trace))
        benefit[i] = scale * fall
        curvature[i] = scale * (bend - fall * fall / (2 * trace))
    return benefit, curvature


@kernel
def objectives(curves: Array, offsets: Offsets, power: Array) -> Array:
    """Each scenario's F(p) = Σ wᵢ·sqrt(Tᵢ(pᵢ)), in m."""
    cost = costs(curves, power)
    totals = np.empty(len(offsets) - 1)
    for k in range(len(totals)):
        total = 0.0
        for i in span(offsets, k):
            total += cost[i]
        totals[k] = total
    return totals


@kernel
def span(offsets: Offsets, k: int) -> range:
    """The targets of scenario k. Unsigned, since a check for negative indices rules out SIMD."""
    return range(np.uint64(offsets[k]), np.uint64(offsets[k + 1]))
