"""Scores an allocator with this project's radar model, against the exact optimum."""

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


def evaluate_stage1(program_path: str) -> dict[str, float | str]:
    return score(program_path, stream=0, count=5, targets=(10, 30))


def evaluate_stage2(program_path: str) -> dict[str, float | str]:
    return score(program_path, stream=1, count=40, targets=(10, 100))


def evaluate_test(program_path: str) -> dict[str, float | str]:
    return score(program_path, stream=2, count=200, targets=(10, 100))


evaluate = evaluate_stage2


def score(path: str, stream: int, count: int, targets: tuple[int, int]) -> dict[str, float | str]:
    tracks, budgets = draw_scenarios(SETTINGS, count, targets, np.random.default_rng(stream))
    radar, offsets = Radar.of(SETTINGS), budgets.offsets
    curves = error_curves(radar, tracks)
    least = objectives(curves, offsets, optimal_power(curves, budgets))
    _, along, across = information(radar, tracks.range_m, tracks.rcs_m2)
    allocate, powers = runpy.run_path(path)["allocate"], []
    for k, (total, floor) in enumerate(zip(budgets.total_w, budgets.floor_w, strict=True)):
        own = [
            x[offsets[k] : offsets[k + 1]].copy()
            for x in (tracks.weight, tracks.cov_xx, along, across)
        ]
        power = np.array(allocate(*own, total, floor), dtype=float)
        if power.shape != own[0].shape or not power.min() >= floor * (1 - 1e-9):
            return {"combined_score": 0.0, "error": "each target needs a power of at least floor_w"}
        if power.sum() > total * (1 + 1e-9):
            return {
                "combined_score": 0.0,
                "error": f"it spends {power.sum() / total:.6f} of total_w",
            }
        powers.append(power)
    gaps = objectives(curves, offsets, np.concatenate(powers)) / least - 1
    return {
        "combined_score": float(np.mean(1 / (1 + gaps))),
        "mean_gap": float(gaps.mean()),
        "worst_gap": float(gaps.max()),
    }
