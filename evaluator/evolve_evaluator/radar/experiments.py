"""These are the paper's experiments on accuracy, scale and the closed loop, and ours on shift.

Each returns plain data, keyed by method. Gaps are fractions.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from evolve_evaluator.formula import Array
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.radar.conditions import CONDITIONS, draw_under
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.methods import Method, Reference
from evolve_evaluator.radar.scenarios import draw_scenarios, random_stream
from evolve_evaluator.radar.settings import Condition, RadarSettings
from evolve_evaluator.radar.tracking import STEPS, Tracker, World

SCALES = range(10, 201, 5)
LOOP_TARGETS = 30
_DIVERGENCE_FACTOR = 10.0
"""A track has diverged if its last error is this many times its bound."""
_TARGETS_PER_CHUNK = 15_000
_FIRST_STREAM = 100
"""The random streams below this one belong to searches."""


@dataclass(frozen=True)
class Setup:
    """A Setup holds what an experiment needs: the methods to compare, the radar and a size."""

    methods: Mapping[str, Method]
    settings: RadarSettings
    """These must have `equal_share` on, so that any formula can be tried."""
    count: int
    """Each figure is taken over this many scenarios or Monte Carlo runs."""
    progress: Callable[[float], None] = lambda fraction: None
    """This is called with the fraction of the experiment that is done."""

    def stream(self, experiment: int, part: int = 0) -> np.random.Generator:
        """Return the random generator for one part of an experiment. No search draws from it."""
        return random_stream(self.settings, _FIRST_STREAM + experiment, part)

    def chunks(self, targets: int) -> Iterator[int]:
        """Split `count` into chunks of scenarios whose arrays stay in the processor's cache."""
        size = max(1, _TARGETS_PER_CHUNK // targets)
        return (min(size, self.count - start) for start in range(0, self.count, size))


def accuracy(setup: Setup) -> dict[str, Any]:
    """Measure the distribution of each method's gap on nominal scenarios."""
    figures = _gap_figures(setup, "nominal", setup.settings.targets, setup.stream(0))
    return {"scenarios": setup.count, "targets": setup.settings.targets, "methods": figures}


def scale(setup: Setup) -> dict[str, Any]:
    """Measure each method's gap at every number of targets in `SCALES`."""
    points = []
    for count in SCALES:
        points.append(_gap_figures(setup, "nominal", (count, count), setup.stream(1, count)))
        setup.progress(sum(SCALES[: len(points)]) / sum(SCALES))
    methods = {
        name: {
            key: [point[name][key] for point in points]
            for key in ("mean", "p10", "p90", "undefined")
        }
        for name in points[0]
    }
    return {"scenarios": setup.count, "targets": list(SCALES), "methods": methods}


def shift(setup: Setup) -> dict[str, Any]:
    """Measure each method's gap under every one of the `CONDITIONS`."""
    rows = {}
    for index, condition in enumerate(CONDITIONS):
        rows[condition] = _gap_figures(
            setup, condition, setup.settings.targets, setup.stream(2, index)
        )
        setup.progress(len(rows) / len(CONDITIONS))
    return {"scenarios": setup.count, "targets": setup.settings.targets, "conditions": rows}


def closed_loop(setup: Setup) -> dict[str, Any]:
    """Track moving targets with a Kalman filter under each method, and measure bounds and errors.

    The series are means over runs and targets, weighted by priority, after each step's measurement.
    """
    methods = {**setup.methods, "optimal": Reference.OPTIMAL}
    rng = setup.stream(3)
    # The rows are weighted sums of the bound, the error, the bound's square and the error's square.
    sums = {name: np.zeros((4, STEPS)) for name in methods}
    diverged, undefined = dict.fromkeys(methods, 0), dict.fromkeys(methods, 0)
    total_weight = 0.0
    runs_done = 0
    for runs in setup.chunks(LOOP_TARGETS):
        start = draw_scenarios(setup.settings, runs, (LOOP_TARGETS, LOOP_TARGETS), rng)
        world = World(start, setup.settings, rng)
        weight = world.start.tracks.weight
        trackers = {name: Tracker(world) for name in methods}
        for step in range(STEPS):
            world.advance()
            for name, tracker in trackers.items():
                power, failures = _deployed_power(
                    Dataset(tracker.predict(), setup.settings), methods[name]
                )
                tracker.measure(power)
                bounds, errors = tracker.squared_bounds(), tracker.squared_errors()
                sums[name][:, step] += np.array([bounds**0.5, errors**0.5, bounds, errors]) @ weight
                undefined[name] += failures
                if step == STEPS - 1:
                    diverged[name] += int((errors > _DIVERGENCE_FACTOR**2 * bounds).sum())
        total_weight += weight.sum()
        runs_done += runs
        setup.progress(runs_done / setup.count)
    figures = {
        name: {
            "summed_bound_excess": float(bound.sum() / sums["optimal"][0].sum() - 1),
            "highest_rmse_ratio": float(np.sqrt(squared_error / squared_bound).max()),
            "bound_m": (bound / total_weight).tolist(),
            "mean_error_m": (error / total_weight).tolist(),
            "rms_bound_m": np.sqrt(squared_bound / total_weight).tolist(),
            "rmse_m": np.sqrt(squared_error / total_weight).tolist(),
            "diverged": diverged[name],
            "undefined": undefined[name],
        }
        for name, (bound, error, squared_bound, squared_error) in sums.items()
    }
    return {"runs": setup.count, "targets": LOOP_TARGETS, "steps": STEPS, "methods": figures}


def _gap_figures(
    setup: Setup, condition: Condition, targets: tuple[int, int], rng: np.random.Generator
) -> dict[str, dict[str, float]]:
    """Summarise each method's gaps on `setup.count` scenarios drawn under one condition."""
    gaps: dict[str, list[Array]] = {name: [] for name in setup.methods}
    undefined = dict.fromkeys(setup.methods, 0)
    for count in setup.chunks(targets[1]):
        data = Dataset(draw_under(condition, setup.settings, count, targets, rng), setup.settings)
        for name, method in setup.methods.items():
            power, failures = _deployed_power(data, method)
            gaps[name].append(data.gaps(power))
            undefined[name] += failures
    return {
        name: _mean_and_percentiles(np.concatenate(gaps[name])) | {"undefined": undefined[name]}
        for name in gaps
    }


def _deployed_power(data: Dataset, method: Method) -> tuple[Array, int]:
    """Return the powers that `method` would give in exported code, and how often it fails.

    A scenario fails if one of its scores is not finite. Its targets then get equal shares.
    """
    if isinstance(method, Reference):
        return data.power_of(method), 0
    offsets = data.budgets.offsets
    with np.errstate(all="ignore"):
        scores = np.full(offsets[-1], raw_values(method, data.inputs))
    failed = np.logical_or.reduceat(~np.isfinite(scores), offsets[:-1])
    if failed.any():
        scores[failed.repeat(np.diff(offsets))] = 1.0
    return data.power(scores), int(failed.sum())


def _mean_and_percentiles(gaps: Array) -> dict[str, float]:
    levels = {
        "p1": 1,
        "p10": 10,
        "p25": 25,
        "median": 50,
        "p75": 75,
        "p90": 90,
        "p99": 99,
        "worst": 100,
    }
    percentiles = np.percentile(gaps, list(levels.values())).tolist()
    return {"mean": float(gaps.mean()), **dict(zip(levels, percentiles, strict=True))}
