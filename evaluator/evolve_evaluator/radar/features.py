"""A formula scores a target from these features, which are those of the paper's Table 1."""

import math

import numpy as np

from evolve_evaluator.compiling import kernel
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.model import Radar, costs, information, slopes, target_indices
from evolve_evaluator.radar.scenarios import Budgets, Offsets, Tracks
from evolve_evaluator.radar.settings import RadarSettings

FEATURES = {
    "X1": "number of targets N",
    "X2": "range, m",
    "X3": "priority weight w",
    "X4": "radar cross section, m^2",
    "X5": "SNR at the full power P",
    "X6": "prior position variance, tr(C), m^2",
    "X7": "measurement information at the full power, P*tr(J), 1/m^2",
    "X8": "prior information over the information from one watt, tr(inv(C))/tr(J), W",
    "X9": "demand: the weighted error bound at the equal share P/N, m",
    "X10": "mean of X9 over the targets",
    "X11": "maximum of X9 over the targets",
    "X12": "standard deviation of X9 over the targets",
    "X13": "marginal benefit: the fall of the weighted bound per watt at the equal share, m/W",
    "X14": "mean of X13 over the targets",
    "X15": "maximum of X13 over the targets",
    "X16": "standard deviation of X13 over the targets",
    "X17": "marginal benefit at the minimum power, m/W",
    "X18": "mean of X17 over the targets",
    "X19": "maximum of X17 over the targets",
    "X20": "standard deviation of X17 over the targets",
    "X21": "the equal share of power P/N, W",
}
_FEATURE_COUNT = len(FEATURES)


def offered_features(settings: RadarSettings) -> dict[str, str]:
    """Return the meanings of the paper's twenty features, and of X21 if the settings ask for it."""
    return {name: text for name, text in FEATURES.items() if name != "X21" or settings.equal_share}


@kernel
def feature_rows(radar: Radar, tracks: Tracks, budgets: Budgets, curves: Array) -> Array:
    """Compute all features, with one row for each of `FEATURES` and one column for each target.

    `FEATURES` gives the definitions and units. Row 0 is X1.
    """
    size = len(tracks.range_m)
    x = np.empty((_FEATURE_COUNT, size))
    equal_share = x[20]
    floor = np.empty(size)
    for k in range(len(budgets.total_w)):
        count = budgets.offsets[k + 1] - budgets.offsets[k]
        total = budgets.total_w[k]
        for i in target_indices(budgets.offsets, k):
            snr, along, across = information(radar, tracks.range_m[i], tracks.rcs_m2[i])
            equal_share[i] = total / count
            floor[i] = budgets.floor_w[k]
            x[0, i] = count
            x[1, i] = tracks.range_m[i]
            x[2, i] = tracks.weight[i]
            x[3, i] = tracks.rcs_m2[i]
            x[4, i] = total * snr
            x[5, i] = curves[1, i]
            x[6, i] = total * (along + across)
            # tr C⁻¹ / tr J = tr C / (det C·tr J)
            x[7, i] = curves[1, i] / curves[2, i]
    _fill_with_statistics(x, 8, costs(curves, equal_share), budgets.offsets)
    _fill_with_statistics(x, 12, slopes(curves, equal_share)[0], budgets.offsets)
    _fill_with_statistics(x, 16, slopes(curves, floor)[0], budgets.offsets)
    return x


@kernel
def _fill_with_statistics(x: Array, row: int, values: Array, offsets: Offsets) -> None:
    """Fill four rows: `values`, then their mean, maximum and standard deviation by scenario."""
    for k in range(len(offsets) - 1):
        count = offsets[k + 1] - offsets[k]
        total, peak, squares = 0.0, -math.inf, 0.0
        for i in target_indices(offsets, k):
            total += values[i]
            peak = max(peak, values[i])
        mean = total / count
        for i in target_indices(offsets, k):
            squares += (values[i] - mean) ** 2
        deviation = math.sqrt(squares / count)
        for i in target_indices(offsets, k):
            x[row, i] = values[i]
            x[row + 1, i] = mean
            x[row + 2, i] = peak
            x[row + 3, i] = deviation
