"""This evaluator scores an allocator against the exact optimum of this project's radar model."""

import runpy

import numba
import numpy as np

# The sandbox keeps no compiled kernels, and for so few targets Python is quicker than compiling.
numba.config.DISABLE_JIT = True

from evolve_evaluator.radar.model import Radar, error_curves, information, objectives  # noqa: E402
from evolve_evaluator.radar.optimum import optimal_power  # noqa: E402
from evolve_evaluator.radar.scenarios import draw_scenarios  # noqa: E402
from evolve_evaluator.radar.settings import RadarSettings  # noqa: E402

numba.config.DISABLE_JIT = False
SETTINGS = RadarSettings()
TOLERANCE = 1e-9
"""The powers may miss the floor or the total by this fraction, which allows for rounding."""


def evaluate_stage1(program_path: str) -> dict[str, float | str]:
    """Screen the program on a few small scenarios."""
    return score(program_path, stream=0, count=5, targets=(10, 30))


def evaluate_stage2(program_path: str) -> dict[str, float | str]:
    """Score the program on the scenarios that decide selection."""
    return score(program_path, stream=1, count=40, targets=(10, 100))


def evaluate_test(program_path: str) -> dict[str, float | str]:
    """Score the program on scenarios that no selection sees."""
    return score(program_path, stream=2, count=200, targets=(10, 100))


evaluate = evaluate_stage2


def score(path: str, stream: int, count: int, targets: tuple[int, int]) -> dict[str, float | str]:
    """Return the mean of F(optimal p)/F(p) on `count` scenarios, or 0 if a constraint is broken."""
    tracks, budgets = draw_scenarios(SETTINGS, count, targets, np.random.default_rng(stream))
    radar = Radar.of(SETTINGS)
    offsets = budgets.offsets
    curves = error_curves(radar, tracks)
    optimum = objectives(curves, offsets, optimal_power(curves, budgets))
    _, along, across = information(radar, tracks.range_m, tracks.rcs_m2)
    allocate = runpy.run_path(path)["allocate"]
    powers = []
    for k, (total, floor) in enumerate(zip(budgets.total_w, budgets.floor_w, strict=True)):
        columns = [
            x[offsets[k] : offsets[k + 1]].copy()
            for x in (tracks.weight, tracks.cov_xx, along, across)
        ]
        power = np.array(allocate(*columns, total, floor), dtype=float)
        if power.shape != columns[0].shape or not power.min() >= floor * (1 - TOLERANCE):
            return {"combined_score": 0.0, "error": "each target needs a power of at least floor_w"}
        if power.sum() > total * (1 + TOLERANCE):
            return {
                "combined_score": 0.0,
                "error": f"it spends {power.sum() / total:.6f} of total_w",
            }
        powers.append(power)
    gaps = objectives(curves, offsets, np.concatenate(powers)) / optimum - 1
    return {
        "combined_score": float(np.mean(1 / (1 + gaps))),
        "mean_gap": float(gaps.mean()),
        "worst_gap": float(gaps.max()),
    }
