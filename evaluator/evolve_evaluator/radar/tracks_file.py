"""This module reads tracks from a CSV file. Every row is used, or named in an error."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.sheets import Sheet, ends_in_total, read_sheet
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.allocator import TrackError
from evolve_evaluator.radar.scenarios import Tracks
from evolve_evaluator.radar.settings import MAX_TARGETS

_REQUIRED = ("range_m", "azimuth_deg", "rcs_m2")
_COVARIANCE = ("cov_xx_m2", "cov_xy_m2", "cov_yy_m2")
_DEVIATION = "position_std_m"


@dataclass(frozen=True)
class TracksFile:
    """A TracksFile holds the tracks of a file, their ids, and the sheet that they came from."""

    sheet: Sheet
    ids: list[str]
    tracks: Tracks

    def locate(self, error: TrackError) -> InputError:
        """Restate an error about a track with its row and column in the file."""
        titles = (error.field, f"{error.field}_m2", _DEVIATION)
        column = next(found for found in map(self.sheet.find, titles) if found is not None)
        return InputError(f"{self.sheet.place(error.target, column)}: {error.cause}.")


def read_tracks(path: Path, sheet_name: str | None = None) -> TracksFile:
    """Read a file that has one track in each row.

    If it has no `weight` column, every weight is 1. If it has no `id` column, the tracks are
    numbered from 1.
    """
    whole = read_sheet(path, "range_m", MAX_TARGETS, sheet_name)
    sheet = whole.only([*_REQUIRED, "weight", _DEVIATION, *_COVARIANCE])
    count = len(whole.lines)
    required = [_numbers(sheet, title) for title in _REQUIRED]
    if ends_in_total(required):
        raise InputError(
            f"{path}, row {sheet.lines[-1]}: this holds the sums, not a track. Delete it."
        )
    weight = np.ones(count) if sheet.find("weight") is None else _numbers(sheet, "weight")
    column = sheet.find("id")
    ids = [str(n) for n in range(1, count + 1)] if column is None else whole.cells(column)
    return TracksFile(sheet, ids, Tracks._make([*required, weight, *_covariance(sheet)]))


def _covariance(sheet: Sheet) -> list[Array]:
    """Return cov_xx, cov_xy and cov_yy, from their own columns or from the standard deviation."""

    def filled(title: str) -> bool:
        column = sheet.find(title)
        return column is not None and bool(sheet.columns[column].strip())

    full = any(map(filled, _COVARIANCE))
    if full == filled(_DEVIATION):
        raise InputError(
            f"{sheet.path} needs either the column {_DEVIATION} or the columns "
            f"{', '.join(_COVARIANCE)}; it has {'both' if full else 'neither'}."
        )
    if full:
        return [_numbers(sheet, title) for title in _COVARIANCE]
    deviation = _numbers(sheet, _DEVIATION, positive=True)
    with np.errstate(over="ignore"):
        return [deviation**2, np.zeros(len(deviation)), deviation**2]


def _numbers(sheet: Sheet, title: str, positive: bool = False) -> Array:
    """Return a column's numbers, or raise an `InputError` that names its first bad cell."""
    column = sheet.require(title)
    values = sheet.numbers(column)
    bad = np.isnan(values)
    if positive:
        bad |= values <= 0
    if bad.any():
        row = int(bad.argmax())
        cell = shorten(sheet.cells(column)[row], 40)
        fault = "is not a finite number" if np.isnan(values[row]) else "must be positive"
        cause = f"{cell!r} {fault}" if cell else "the value is missing"
        raise InputError(f"{sheet.place(row, column)}: {cause}.")
    return values
