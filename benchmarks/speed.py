"""These benchmarks time the compiled loss against a literal one, and the call a tracker makes."""

import statistics
import timeit
from collections.abc import Callable
from functools import cache

import numpy as np

import evolve
from benchmarks.common import say
from evolve_evaluator.formula import Array, Formula, parse
from evolve_evaluator.problem import Split
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.methods import NAMED_FORMULAS
from evolve_evaluator.radar.model import Radar
from evolve_evaluator.radar.problem import RadarProblem
from evolve_evaluator.radar.scenarios import draw_scenarios
from evolve_evaluator.radar.settings import RadarSettings

SETTINGS = RadarSettings()
Matrices = Callable[[Dataset, int], tuple[Array, Array]]


def layers_against_a_loop() -> None:
    """Time layers 3 and 4 against a NumPy loop over scenarios that gives the same losses."""
    problem = RadarProblem(SETTINGS)
    formula = Formula(parse(NAMED_FORMULAS["paper"]))
    splits = (Split.TRAINING, Split.GENERALIZATION)

    def ours() -> list[float]:
        return [problem.loss(formula, split) for split in splits]

    fast = _seconds(ours, 200)
    say(f"layers 3 and 4: {1e6 * fast:.0f} us")
    for label, matrices in (
        ("is given its matrices", cache(_matrices)),
        ("builds them", _matrices),
    ):

        def literal(matrices: Matrices = matrices) -> list[float]:
            return [_literal_loss(problem.data(split), formula, matrices) for split in splits]

        np.testing.assert_allclose(ours(), literal(), rtol=1e-6)
        slow = _seconds(literal, 1)
        say(f"a loop that {label}: {1e3 * slow:.0f} ms, {slow / fast:.0f} times as long")


def allocate() -> None:
    """Time one call of `evolve.allocate` on 100 targets, for two formulas and for the optimum."""
    tracks = draw_scenarios(SETTINGS, 1, (100, 100), np.random.default_rng(0)).tracks
    for name in ("paper", "paper-sub", "optimal"):
        seconds = _seconds(lambda name=name: evolve.allocate(*tracks, formula=name), 2000)
        say(f"evolve.allocate, N = 100, {name}: {1e6 * seconds:.1f} us")


def _seconds(action: Callable[[], object], number: int) -> float:
    """Return the median time of one call of `action`, over batches of `number` calls."""
    return statistics.median(timeit.repeat(action, number=number, repeat=15)) / number


def _literal_loss(data: Dataset, formula: Formula, matrices: Matrices) -> float:
    """Return the mean gap by a loop over scenarios with 4×4 inverses.

    The features and the optima are taken ready-made from `data`.
    """
    offsets, totals, floors = data.budgets
    gaps = []
    for k, optimum in enumerate(data.optimum):
        own = slice(offsets[k], offsets[k + 1])
        scores = formula(**{name: values[own] for name, values in data.inputs.items()})
        power = _share(scores, totals[k], floors[k])
        prior, information = matrices(data, k)
        posterior = np.linalg.inv(prior + power[:, None, None] * information)
        bounds = np.sqrt(posterior[:, 0, 0] + posterior[:, 2, 2])
        gaps.append(data.scenarios.tracks.weight[own] @ bounds / optimum - 1)
    return statistics.fmean(gaps)


def _matrices(data: Dataset, k: int) -> tuple[Array, Array]:
    """Return scenario k's matrices of prior information, and of the information from one watt."""
    own = slice(*data.budgets.offsets[k : k + 2])
    radar = Radar.of(SETTINGS)
    range_m, azimuth_deg, rcs_m2, _, variance, _, _ = (x[own] for x in data.scenarios.tracks)
    cos, sin = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    covariance = np.tile(np.eye(4), (len(range_m), 1, 1))
    covariance[:, 0, 0] = covariance[:, 2, 2] = variance
    h = np.zeros((len(range_m), 2, 4))
    h[:, 0, 0], h[:, 0, 2], h[:, 1, 0], h[:, 1, 2] = cos, sin, -sin / range_m, cos / range_m
    snr = radar.snr_scale * rcs_m2 / range_m**4
    precision = np.outer(snr, [1 / radar.range_variance, 1 / radar.azimuth_variance])
    return np.linalg.inv(covariance), h.mT @ (precision[:, :, None] * h)


def _share(scores: Array, total: float, floor: float) -> Array:
    """Share `total` in proportion to the scores, again and again until none is under the floor."""
    free = np.ones(len(scores), bool)
    while True:
        power = np.where(free, scores * (total - floor * (~free).sum()) / scores[free].sum(), floor)
        if (power >= floor).all():
            return power
        free &= power > floor
