"""This module turns scores into powers, and linearises the gap with respect to the scores."""

import math

import numpy as np

from evolve_evaluator.compiling import kernel
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.model import slopes, target_indices
from evolve_evaluator.radar.scenarios import Budgets, Offsets

_SMALLEST_SUM, _LARGEST_SUM = 1e-150, 1e150
"""Scores whose sum is outside these limits are rescaled before the power is divided by it."""


@kernel
def share_power(scores: Array, budgets: Budgets, repeat: bool) -> Array:
    """Share each budget in proportion to the scores, which must be finite.

        pᵢ = P·sᵢ / Σs    [W]

    Targets whose share is at most the floor get the floor, and the rest is shared again: once, as
    in the paper, or with `repeat` until no target is under the floor. A score of zero or less means
    the floor. If no score is positive, the split is equal.
    """
    offsets = budgets.offsets
    power = np.empty(len(scores))
    for k in range(len(offsets) - 1):
        count = offsets[k + 1] - offsets[k]
        total, floor = budgets.total_w[k], budgets.floor_w[k]
        score_sum = 0.0
        for i in target_indices(offsets, k):
            power[i] = max(scores[i], 0.0)
            score_sum += power[i]
        if not _SMALLEST_SUM < score_sum < _LARGEST_SUM:
            score_sum = _rescale(offsets, k, power)
        # Until the last loop, `power` holds the scores. A score up to `cutoff` gets the floor.
        watts_per_score = total / score_sum
        cutoff = floor / watts_per_score
        free = count
        while True:
            free_before = free
            free, score_sum = 0, 0.0
            for i in target_indices(offsets, k):
                free += 1 if power[i] > cutoff else 0
                score_sum += power[i] if power[i] > cutoff else 0.0
            if free in (0, free_before):
                break
            watts_per_score = (total - (count - free) * floor) / score_sum
            if not repeat:
                break
            cutoff = max(cutoff, floor / watts_per_score)
        for i in target_indices(offsets, k):
            power[i] = watts_per_score * power[i] if power[i] > cutoff else floor
    return power


@kernel
def _rescale(offsets: Offsets, k: int, scores: Array) -> float:
    """Divide scenario k's scores in place by the largest of them, and return their new sum.

    If all the scores are zero, each is set to 1.
    """
    peak, score_sum = 0.0, 0.0
    for i in target_indices(offsets, k):
        peak = max(peak, scores[i])
    for i in target_indices(offsets, k):
        # Divide through logarithms, since the reciprocal of a tiny peak is infinite.
        scores[i] = math.exp(math.log(scores[i]) - math.log(peak)) if peak > 0 else 1.0
        score_sum += scores[i]
    return score_sum


@kernel
def linearize_gap(
    scores: Array, directions: Array, power: Array, curves: Array, budgets: Budgets, optimum: Array
) -> tuple[Array, Array]:
    """Approximate the mean gap near `scores` by a least-squares problem, for fitting constants.

    Return residuals r and a matrix A such that, for small steps t along the rows of `directions`,

        mean gap(scores + t·directions) ≈ const + |r + t·A|²

    A change ds of the scores moves the power of a target above the floor by dp = p·(ds/s − Σds/Σs),
    with sums over those targets. The target's cost then changes by −benefit·dp + curvature·dp²/2.
    The changes dp sum to zero, so only the differences between the targets' benefits matter.
    """
    offsets = budgets.offsets
    benefit, curvature = slopes(curves, power)
    # All three stay zero for a target at the floor, whose power does not respond to its score.
    residuals, gain, inverse_sum = np.zeros(len(power)), np.zeros(len(power)), np.zeros(len(power))
    for k in range(len(optimum)):
        score_sum, level, level_weight = 0.0, 0.0, 0.0
        for i in target_indices(offsets, k):
            if power[i] > budgets.floor_w[k] and scores[i] > 0:
                score_sum += scores[i]
                level += benefit[i] / curvature[i]
                level_weight += 1 / curvature[i]
        for i in target_indices(offsets, k):
            if power[i] > budgets.floor_w[k] and scores[i] > 0:
                root = math.sqrt(curvature[i] / (2 * optimum[k] * len(optimum)))
                residuals[i] = root * (level / level_weight - benefit[i]) / curvature[i]
                gain[i] = root * power[i] / scores[i]
                inverse_sum[i] = 1 / score_sum
    matrix = np.empty(directions.shape)
    for row in range(len(directions)):
        change, response = directions[row], matrix[row]
        for k in range(len(optimum)):
            common = 0.0
            for i in target_indices(offsets, k):
                common += inverse_sum[i] * change[i]
            for i in target_indices(offsets, k):
                response[i] = gain[i] * (change[i] - common * scores[i])
    return residuals, matrix
