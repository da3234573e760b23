"""This package applies and verifies radar formulas. The search itself knows nothing of it."""

from functools import lru_cache
from pathlib import Path

from numpy.typing import ArrayLike

from evolve.radar.subject import choose_subject
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.allocator import Allocator


def allocate(
    range_m: ArrayLike,
    azimuth_deg: ArrayLike,
    rcs_m2: ArrayLike,
    weight: ArrayLike,
    cov_xx: ArrayLike,
    cov_xy: ArrayLike,
    cov_yy: ArrayLike,
    total_power_w: float | None = None,
    min_power_w: float | None = None,
    *,
    formula: str | None = None,
    run: str | Path | None = None,
    config: str | Path | None = None,
) -> Array:
    """Share the radar's power among the targets, and return each target's power in watts.

    The allocation follows `formula` if that is given, or else the best formula of `run`. With
    neither, it is the optimum. The covariance is that of the predicted position, in m².

    The radar's constants come from `config`, or else from `run`, and so do the defaults of
    `total_power_w` and `min_power_w`. A config or a run is read on the first call that names it,
    and not again.
    """
    columns = (range_m, azimuth_deg, rcs_m2, weight, cov_xx, cov_xy, cov_yy)
    return _allocator(formula, run, config)(columns, total_power_w, min_power_w)


@lru_cache(64)
def _allocator(formula: str | None, run: str | Path | None, config: str | Path | None) -> Allocator:
    return Allocator(*choose_subject(formula, run, config, default="optimal"))
