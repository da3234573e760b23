"""This is the paper's experiment on time: how long one call takes from raw tracks to powers."""

import contextlib
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.allocator import Allocator
from evolve_evaluator.radar.experiments import Setup
from evolve_evaluator.radar.methods import Reference
from evolve_evaluator.radar.scenarios import Tracks, draw_scenarios
from evolve_evaluator.radar.solvers import bisection, interior_point

IMPLEMENTATIONS = {
    "formula": "features and transform compiled; the formula interpreted with NumPy",
    "exact solver": "compiled",
    "bisection": "compiled",
    "interior point": "not compiled: SciPy's trust-constr, with exact derivatives",
}
_MOST_REPEATS = 300
_QUICK_SECONDS = 0.15
"""A quick method is timed on more scenarios than `Setup.count`, for about this long."""


def timing(setup: Setup, sizes: range) -> dict[str, Any]:
    """Measure each method's median time for one call, at each number of targets in `sizes`.

    Each median is over at least `setup.count` scenarios.
    """
    exact = Allocator(Reference.OPTIMAL, setup.settings)

    def from_tracks(solver: Callable[[Array, float, float], Array]) -> Callable[[Tracks], Array]:
        def solve(tracks: Tracks) -> Array:
            curves, budgets, _ = exact.prepare(tracks)
            return solver(curves, budgets.total_w[0], budgets.floor_w[0])

        return solve

    formula = Allocator(next(iter(setup.methods.values())), setup.settings)
    solvers: list[Callable[[Tracks], Array]] = [
        formula,
        exact,
        from_tracks(bisection),
        from_tracks(interior_point),
    ]
    seconds: dict[str, list[float]] = {name: [] for name in IMPLEMENTATIONS}
    for done, size in enumerate(sizes, 1):
        drawn = draw_scenarios(setup.settings, _MOST_REPEATS, (size, size), setup.stream(4, size))
        cases = [drawn.take(np.array([k])).tracks for k in range(_MOST_REPEATS)]
        for name, solve in zip(IMPLEMENTATIONS, solvers, strict=True):
            seconds[name].append(_median_seconds(solve, cases, setup.count))
        setup.progress(sum(sizes[:done]) / sum(sizes))
    methods = {
        name: {"implementation": how, "seconds": seconds[name]}
        for name, how in IMPLEMENTATIONS.items()
    }
    return {"least_repeats": setup.count, "targets": list(sizes), "methods": methods}


def _median_seconds(solve: Callable[[Tracks], Array], cases: list[Tracks], least: int) -> float:
    """Return the median time of a call, over at least `least` of the cases.

    The median also hides a first call that loads or compiles code.
    """
    times: list[float] = []
    for tracks in cases:
        start = time.perf_counter()
        with contextlib.suppress(FormulaError):
            solve(tracks)
        times.append(time.perf_counter() - start)
        if len(times) >= least and sum(times[1:]) > _QUICK_SECONDS:
            break
    return statistics.median(times)
