"""A scenario is a group of tracked targets that share one power budget."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.settings import RadarSettings

Offsets: TypeAlias = NDArray[np.int64]


class Tracks(NamedTuple):
    """Tracks hold one entry for each target. The covariance is of the predicted position, in m²."""

    range_m: Array
    azimuth_deg: Array
    rcs_m2: Array
    weight: Array
    cov_xx: Array
    cov_xy: Array
    cov_yy: Array


class Budgets(NamedTuple):
    """Budgets hold each scenario's total power and floor, and say which targets belong to it.

    Scenario k holds the targets from `offsets[k]` up to `offsets[k + 1]`.
    """

    offsets: Offsets
    total_w: Array
    floor_w: Array


class Scenarios(NamedTuple):
    """Scenarios hold the tracks of many scenarios end to end, with the budgets that group them."""

    tracks: Tracks
    budgets: Budgets

    def take(self, chosen: NDArray[np.int64]) -> "Scenarios":
        """Return the scenarios with the indices `chosen`, in that order."""
        offsets, total_w, floor_w = self.budgets
        counts = np.diff(offsets)[chosen]
        starts = _offsets(counts)
        targets = np.arange(starts[-1]) + np.repeat(offsets[chosen] - starts[:-1], counts)
        tracks = Tracks(*(column[targets] for column in self.tracks))
        return Scenarios(tracks, Budgets(starts, total_w[chosen], floor_w[chosen]))


def join_scenarios(parts: Sequence[Scenarios]) -> Scenarios:
    """Concatenate several sets of scenarios into one."""
    tracks = Tracks(*map(np.concatenate, zip(*(part.tracks for part in parts), strict=True)))
    offsets, totals, floors = zip(*(part.budgets for part in parts), strict=True)
    counts = np.concatenate([np.diff(each) for each in offsets])
    return Scenarios(
        tracks, Budgets(_offsets(counts), np.concatenate(totals), np.concatenate(floors))
    )


def _offsets(counts: NDArray[np.int64]) -> Offsets:
    """Return the index at which each scenario starts, followed by the number of all targets."""
    return np.concatenate([[0], np.cumsum(counts)])


def budgets_for(settings: RadarSettings, counts: Offsets) -> Budgets:
    """Return the budgets of scenarios whose numbers of targets are `counts`.

    Raise an `InputError` if the total power cannot give every target the minimum power.
    """
    total_w = np.full(len(counts), settings.total_power_w)
    if settings.min_power_w is None:
        floor_w = settings.min_power_share * total_w / counts
    elif settings.min_power_w * counts.max() > settings.total_power_w:
        raise InputError(
            f"{counts.max()} targets at radar.min_power_w = {settings.min_power_w:g} need more "
            f"than radar.total_power_w = {settings.total_power_w:g}. Lower the floor."
        )
    else:
        floor_w = np.full(len(counts), settings.min_power_w)
    return Budgets(_offsets(counts), total_w, floor_w)


def random_stream(settings: RadarSettings, *key: int) -> np.random.Generator:
    """Return the independent random generator that `key` picks under `settings.data_seed`.

    Searches draw from the keys under 100, and verification from the others.
    """
    return np.random.default_rng(np.random.SeedSequence(settings.data_seed, spawn_key=key))


def log_uniform(span: tuple[float, float], size: int, rng: np.random.Generator) -> Array:
    """Draw `size` values within `span` whose logarithms are uniform."""
    return np.exp(rng.uniform(np.log(span[0]), np.log(span[1]), size))


def draw_scenarios(
    settings: RadarSettings, count: int, targets: tuple[int, int], rng: np.random.Generator
) -> Scenarios:
    """Draw `count` scenarios, each with between `targets[0]` and `targets[1]` targets."""
    counts = rng.integers(*targets, size=count, endpoint=True)
    size = int(counts.sum())
    variance = log_uniform(settings.position_std_m, size, rng) ** 2
    tracks = Tracks(
        range_m=rng.uniform(*settings.range_m, size),
        azimuth_deg=rng.uniform(*settings.azimuth_deg, size),
        rcs_m2=rng.uniform(*settings.rcs_m2, size),
        weight=rng.uniform(*settings.weight, size),
        cov_xx=variance,
        cov_xy=np.zeros(size),
        cov_yy=variance,
    )
    return Scenarios(tracks, budgets_for(settings, counts))
