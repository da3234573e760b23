"""This module draws scenarios under shifted conditions, to test or to train a formula."""

import itertools
import math
from typing import Any

import numpy as np

from evolve_evaluator.radar.model import Radar, error_curves
from evolve_evaluator.radar.optimum import optimal_power
from evolve_evaluator.radar.scenarios import Scenarios, Tracks, draw_scenarios, join_scenarios
from evolve_evaluator.radar.settings import Condition, RadarSettings
from evolve_evaluator.radar.tracking import STEPS, Tracker, World

CONDITIONS: dict[Condition, str] = {
    "nominal": "nominal",
    "tenth-power": "a tenth of the power",
    "tenfold-power": "ten times the power",
    "high-floor": "a floor of 0.5*P/N",
    "near": "ranges of 2-30 km",
    "far": "ranges of 100-300 km",
    "tracked": "covariances from a running tracker",
}


def draw_mix(
    settings: RadarSettings, count: int, targets: tuple[int, int], rng: np.random.Generator
) -> Scenarios:
    """Draw `count` scenarios, split evenly among `settings.conditions`.

    The conditions alternate, as in A, B, C, A, B, C, so the first few scenarios are a mix too.
    """
    kinds = len(settings.conditions)
    per_kind = math.ceil(count / kinds)
    parts = [draw_under(name, settings, per_kind, targets, rng) for name in settings.conditions]
    if kinds == 1:
        return parts[0]
    turn, kind = np.divmod(np.arange(count), kinds)
    return join_scenarios(parts).take(kind * per_kind + turn)


def draw_under(
    condition: Condition,
    settings: RadarSettings,
    count: int,
    targets: tuple[int, int],
    rng: np.random.Generator,
) -> Scenarios:
    """Draw `count` scenarios under one condition, with a number of targets within `targets`."""
    changes: dict[Condition, dict[str, Any]] = {
        "tenth-power": _scaled_power(settings, 0.1),
        "tenfold-power": _scaled_power(settings, 10),
        "high-floor": {"min_power_share": 0.5, "min_power_w": None},
        "near": {"range_m": (2e3, 30e3)},
        "far": {"range_m": (100e3, 300e3)},
    }
    scenarios = draw_scenarios(
        settings.model_copy(update=changes.get(condition)), count, targets, rng
    )
    return _tracker_snapshots(scenarios, settings, rng) if condition == "tracked" else scenarios


def draw_extremes(settings: RadarSettings, rng: np.random.Generator) -> Scenarios:
    """Draw scenarios far beyond the settings' spans, in which a formula must still be finite."""
    factors = {"range_m": 3.0, "rcs_m2": 10.0, "weight": 10.0, "position_std_m": 10.0}
    parts = []
    for powers in itertools.product((-1, 1), repeat=len(factors)):
        spans = {
            name: tuple(end * factor**power for end in getattr(settings, name))
            for (name, factor), power in zip(factors.items(), powers, strict=True)
        }
        shifted = settings.model_copy(update={**spans, "min_power_w": None})
        parts += [
            draw_scenarios(shifted, 25, (1, 3), rng),
            draw_scenarios(shifted, 2, (9, 99), rng),
        ]
    apart = join_scenarios(parts)
    # Shuffle each column, so that opposite extremes also meet within one scenario.
    mixed = Tracks(*(rng.permutation(column) for column in apart.tracks))
    usual = draw_scenarios(settings.model_copy(update={"min_power_w": None}), 20, (1, 200), rng)
    # With a floor of P/N, the marginal benefits at the floor and at the equal share coincide.
    floored = settings.model_copy(update={"min_power_w": None, "min_power_share": 1.0})
    no_room = draw_scenarios(floored, 3, (1, 9), rng)
    return join_scenarios([apart, Scenarios(mixed, apart.budgets), usual, no_room])


def _scaled_power(settings: RadarSettings, factor: float) -> dict[str, Any]:
    """Return the settings to override so that the total power is multiplied by `factor`.

    If the minimum power per target is given in watts, it is multiplied too.
    """
    floor = settings.min_power_w
    return {
        "total_power_w": factor * settings.total_power_w,
        "min_power_w": None if floor is None else factor * floor,
    }


def _tracker_snapshots(
    start: Scenarios, settings: RadarSettings, rng: np.random.Generator
) -> Scenarios:
    """Simulate tracking each scenario, and return its predicted tracks at a randomly chosen scan.

    The tracker shares its power optimally. This gives covariances like those that arise in use.
    """
    world = World(start, settings, rng)
    # The plain filter is enough, since only covariances are wanted. It also keeps the data the same
    # as that on which stored runs were scored.
    tracker = Tracker(world, iterated=False)
    radar = Radar.of(settings)
    offsets = start.budgets.offsets
    snapshot_step = rng.integers(STEPS, size=len(offsets) - 1).repeat(np.diff(offsets))
    snapshot = np.empty((len(Tracks._fields), len(snapshot_step)))
    for step in range(STEPS):
        world.advance()
        tracks, budgets = tracker.predict()
        for row, column in zip(snapshot, tracks, strict=True):
            np.copyto(row, column, where=snapshot_step == step)
        tracker.measure(optimal_power(error_curves(radar, tracks), budgets))
    return Scenarios(Tracks(*snapshot), start.budgets)
