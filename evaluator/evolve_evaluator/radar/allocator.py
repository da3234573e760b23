"""The allocator checks one scan's tracks and gives their powers, quickly enough for a tracker."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from evolve_evaluator.compiling import kernel
from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import Array
from evolve_evaluator.formula.numeric.values import evaluate
from evolve_evaluator.formula.syntax.tree import variables
from evolve_evaluator.radar.allocation import share_power
from evolve_evaluator.radar.features import FEATURES, feature_rows
from evolve_evaluator.radar.methods import Method, Reference
from evolve_evaluator.radar.model import Radar, error_curves, high_snr_scores
from evolve_evaluator.radar.optimum import optimal_power
from evolve_evaluator.radar.scenarios import Budgets, Tracks
from evolve_evaluator.radar.settings import MAX_TARGETS, RadarSettings

_BUDGET_TOLERANCE = 1e-12
"""The floors may exceed the total by this fraction, which allows for rounding."""
_ALL_VALID = -1


class TrackError(InputError):
    """A TrackError says which field of which target is invalid, and why."""

    def __init__(self, target: int, field: str, cause: str) -> None:
        super().__init__(f"{field}[{target}]: {cause}")
        self.target, self.field, self.cause = target, field, cause


class Allocator:
    """An Allocator shares one radar's power by one method, for one scan at a time."""

    def __init__(self, method: Method, settings: RadarSettings) -> None:
        self._method, self._settings = method, settings
        self._radar = Radar.of(settings)
        used = () if isinstance(method, Reference) else variables(method)
        self._feature_rows = {name: row for row, name in enumerate(FEATURES) if name in used}

    def __call__(
        self,
        columns: Sequence[ArrayLike],
        total_w: float | None = None,
        floor_w: float | None = None,
    ) -> Array:
        """Return each target's power in W, for `columns` in the order of the fields of `Tracks`.

        The power is always shared again until the floor holds, whatever `settings.transform` says.
        """
        curves, budgets, features = self.prepare(columns, total_w, floor_w)
        if self._method is Reference.OPTIMAL:
            return optimal_power(curves, budgets)
        if self._method is Reference.HIGH_SNR:
            return share_power(high_snr_scores(curves), budgets, True)
        inputs = {name: features[row] for name, row in self._feature_rows.items()}
        return share_power(evaluate(self._method, inputs, curves.shape[1]), budgets, True)

    def prepare(
        self,
        columns: Sequence[ArrayLike],
        total_w: float | None = None,
        floor_w: float | None = None,
    ) -> tuple[Array, Budgets, Array]:
        """Check the tracks, and return their error curves, the budget and the features.

        If the method uses no features, they are not computed, and the third result is a
        placeholder.
        """
        table = _stack_columns(columns)
        budgets = self._budget(table.shape[1], total_w, floor_w)
        curves, features, invalid = _prepare(self._radar, table, budgets, bool(self._feature_rows))
        if invalid != _ALL_VALID:
            raise _track_error(table[:, invalid], invalid)
        return curves, budgets, features

    def _budget(self, count: int, total_w: float | None, floor_w: float | None) -> Budgets:
        """Return the checked budget of `count` targets. The settings fill in what is None."""
        settings = self._settings
        total_w = float(settings.total_power_w if total_w is None else total_w)
        floor_w = settings.min_power_w if floor_w is None else float(floor_w)
        if floor_w is None:
            floor_w = settings.min_power_share * total_w / count
        if not 0 < total_w < math.inf:
            raise InputError(f"The total power (--power) must be positive, not {total_w:g}.")
        if not floor_w >= 0:
            raise InputError(
                f"The minimum power (--min-power) must be zero or more, not {floor_w:g}."
            )
        if floor_w * count > total_w * (1 + _BUDGET_TOLERANCE):
            raise InputError(
                f"{count} targets at a minimum power (--min-power) of {floor_w:g} W need more than "
                f"the total power (--power) of {total_w:g} W."
            )
        return Budgets(np.array((0, count)), np.array((total_w,)), np.array((floor_w,)))


def _stack_columns(columns: Sequence[ArrayLike]) -> Array:
    """Return an array with one row for each column given. A single number serves all targets."""
    try:
        try:
            table = np.array(columns, dtype=np.float64)
        except ValueError:
            table = np.array(np.broadcast_arrays(*columns), dtype=np.float64)
    except (ValueError, TypeError):
        raise InputError("The tracks must be arrays of numbers, all of one length.") from None
    if table.ndim != 2 or not 1 <= table.shape[1] <= MAX_TARGETS:
        raise InputError(f"The tracks must be flat arrays of 1 to {MAX_TARGETS:,} targets.")
    return table


@kernel
def _prepare(
    radar: Radar, table: Array, budgets: Budgets, with_features: bool
) -> tuple[Array, Array, int]:
    """Return the error curves, the features, and the first invalid target or `_ALL_VALID`.

    Where no features are computed, the curves stand in for them, since a kernel has one return
    type.
    """
    tracks = Tracks(table[0], table[1], table[2], table[3], table[4], table[5], table[6])
    curves = error_curves(radar, tracks)
    for i in range(table.shape[1]):
        valid = tracks.range_m[i] > 0 and tracks.rcs_m2[i] > 0 and tracks.cov_xx[i] > 0
        # Any other fault, be it NaN or a determinant that is not positive, shows in the curve.
        for row in range(5):
            valid = valid and 0 < curves[row, i] < math.inf
        if not valid:
            return curves, curves, i
    features = feature_rows(radar, tracks, budgets, curves) if with_features else curves
    return curves, features, _ALL_VALID


def _track_error(values: Array, target: int) -> TrackError:
    """Return the error that names the field at fault in an invalid track."""
    track = dict(zip(Tracks._fields, values.tolist(), strict=True))
    for field, value in track.items():
        if not math.isfinite(value):
            return TrackError(target, field, f"{value} is not a finite number")
        if value <= 0 and field not in ("azimuth_deg", "cov_xy"):
            why = ", or the covariance is not positive definite" if field.startswith("cov") else ""
            return TrackError(target, field, f"{value:g} must be positive{why}")
    off_diagonal = abs(track["cov_xy"])
    if off_diagonal and off_diagonal / track["cov_xx"] >= track["cov_yy"] / off_diagonal:
        return TrackError(target, "cov_xy", "the covariance is not positive definite")
    # Each value is legal by itself, so blame the one whose magnitude is furthest from 1.
    field = max(track, key=lambda name: abs(math.log(abs(track[name]) or 1)))
    return TrackError(target, field, f"{track[field]:g} is too extreme to compute with")
