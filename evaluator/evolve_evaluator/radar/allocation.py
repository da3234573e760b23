"""From scores to powers, and how the gap responds to a small change of the scores."""

import math

import numpy as np

from evolve_evaluator.compiling import kernel
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.model import slopes, span
from evolve_evaluator.radar.scenarios import Budgets, Offsets


@kernel
def share_power(scores: Array, budgets: Budgets, repeat: bool) -> Array:
    """Share each budget in proportion to the scores, which must be finite.

    Targets whose share is at most the floor get the floor, and the rest is shared again: once,
    as in the paper, or with `repeat` until no target is under the floor. A score of zero or less
    means the floor. If no score is positive, the split is equal.
    """
    offsets = budgets.offsets
    power = np.empty(len(scores))
    for k in range(len(offsets) - 1):
        count, total, floor = offsets[k + 1] - offsets[k], budgets.total_w[k], budgets.floor_w[k]
        mass = 0.0
        for i in span(offsets, k):
            power[i] = max(scores[i], 0.0)
            mass += power[i]
        if not 1e-150 < mass < 1e150:
            mass = _rescale(offsets, k, power)
        rate, free = total / mass, count
        cut = floor / rate
        while True:
            before, free, mass = free, 0, 0.0
            for i in span(offsets, k):
                free += power[i] > cut
                mass += power[i] if power[i] > cut else 0.0
            if free in (0, before):
                break
            rate = (total - (count - free) * floor) / mass
            if not repeat:
                break
            cut = max(cut, floor / rate)
        for i in span(offsets, k):
            power[i] = rate * power[i] if power[i] > cut else floor
    return power


@kernel
def _rescale(offsets: Offsets, k: int, scores: Array) -> float:
    """Give scenario k's scores a peak of one, if they are all zero or extreme. Gives their sum."""
    peak, mass = 0.0, 0.0
    for i in span(offsets, k):
        peak = max(peak, scores[i])
    for i in span(offsets, k):
        # Through logarithms, since the reciprocal of a tiny peak is infinite.
        scores[i] = math.exp(math.log(scores[i]) - math.log(peak)) if peak > 0 else 1.0
        mass += scores[i]
    return mass


@kernel
def linearize_gap(
    scores: Array, directions: Array, power: Array, curves: Array, budgets: Budgets, optimum: Array
) -> tuple[Array, Array]:
    """Residuals r and a matrix A with mean gap(scores + t·directions) ≈ const + |r + t·A|².

    A change ds moves the power of a target above the floor by dp = p·(ds/s − Σds/Σs), with sums
    over those targets, and its cost by −benefit·dp + curvature·dp²/2. The changes dp sum to zero,
    so the benefits count only as far as they differ from a common level.
    """
    offsets = budgets.offsets
    benefit, curvature = slopes(curves, power)
    residuals, gain, member = np.zeros(len(power)), np.zeros(len(power)), np.zeros(len(power))
    for k in range(len(optimum)):
        mass, level, softness = 0.0, 0.0, 0.0
        for i in span(offsets, k):
            if power[i] > budgets.floor_w[k] and scores[i] > 0:
                mass += scores[i]
                level += benefit[i] / curvature[i]
                softness += 1 / curvature[i]
        for i in span(offsets, k):
            if power[i] > budgets.floor_w[k] and scores[i] > 0:
                root = math.sqrt(curvature[i] / (2 * optimum[k] * len(optimum)))
                residuals[i] = root * (level / softness - benefit[i]) / curvature[i]
                gain[i] = root * power[i] / scores[i]
                member[i] = 1 / mass
    matrix = np.empty(directions.shape)
    for row in range(len(directions)):
        change, response = directions[row], matrix[row]
        for k in range(len(optimum)):
            common = 0.0
            for i in span(offsets, k):
                common += member[i] * change[i]
            for i in span(offsets, k):
                response[i] = gain[i] * (change[i] - common * scores[i])
    return residuals, matrix
