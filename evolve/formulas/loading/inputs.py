"""This module finds the ranges of a problem's variables, and which never exceeds which."""

import itertools
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from evolve_evaluator.formula import Array, Formula

_RECORDED_CALLS = 2000
_RECORDED_VALUES = 500
"""Of each call, at most this many evenly spaced rows are kept, and each variable's extremes."""
_FIRST_LOOK = 1000
"""An order is checked on this many rows before it is checked on all."""
_FEWEST_ROWS = 30
_MOST_RELATIONS = 16
_CLOSE_GAP = 0.5
"""Two values are close if they differ by at most this share of the larger."""
_CLOSE_SHARE = 0.02
"""Two variables are related if they are close in more than this share of the rows."""
_RANKED_ROWS = 5000
_LEAST_CORRELATION = 0.8


@dataclass(frozen=True)
class RecordingFormula(Formula):
    """A RecordingFormula keeps some of the values that a user's loss calls it with."""

    calls: list[dict[str, Array]] = field(default_factory=list, compare=False)

    def __call__(self, /, **inputs: ArrayLike) -> Array:
        """Evaluate the formula, and add a sample of the `inputs` to `calls`."""
        values = super().__call__(**inputs)
        if len(self.calls) < _RECORDED_CALLS and values.size and inputs:
            columns = {
                name: np.broadcast_to(np.asarray(each, np.float64), values.shape).ravel()
                for name, each in inputs.items()
            }
            ends = [row for each in columns.values() for row in (each.argmin(), each.argmax())]
            rows = np.union1d(np.arange(0, values.size, 1 + values.size // _RECORDED_VALUES), ends)
            self.calls.append({name: each[rows] for name, each in columns.items()})
        return values


def join_calls(calls: list[dict[str, Array]], names: Iterable[str]) -> dict[str, Array]:
    """Join recorded calls into one array for each variable, with NaN where a call left it out."""
    return {
        name: np.concatenate(
            [call.get(name, np.full(len(next(iter(call.values()))), np.nan)) for call in calls]
            or [np.empty(0)]
        )
        for name in names
    }


def extents(inputs: Mapping[str, Array]) -> dict[str, tuple[float, float]]:
    """Return the lowest and highest finite value of each variable that has any."""
    finite = {name: values[np.isfinite(values)] for name, values in inputs.items()}
    return {name: (float(x.min()), float(x.max())) for name, x in finite.items() if x.size}


def relations(inputs: Mapping[str, Array]) -> tuple[str, ...]:
    """Return inequalities between variables, such as "a <= b", that hold in every row.

    An inequality is left out if the two ranges do not overlap, if it seems to hold by chance, or if
    it follows from two others.
    """
    spans = extents(inputs)
    below = {
        (a, b)
        for a, b in itertools.permutations(spans, 2)
        if len(inputs[a]) >= _FEWEST_ROWS
        and spans[a][1] > spans[b][0]
        and (inputs[a][:_FIRST_LOOK] <= inputs[b][:_FIRST_LOOK]).all()
        and (inputs[a] <= inputs[b]).all()
        and _are_related(inputs[a], inputs[b])
    }
    direct = [
        f"{a} <= {b}"
        for a, b in itertools.permutations(spans, 2)
        if (a, b) in below and not any((a, c) in below and (c, b) in below for c in spans)
    ]
    return tuple(direct[:_MOST_RELATIONS])


def _are_related(low: Array, high: Array) -> bool:
    """Tell whether `low <= high`, which holds in every row, is likely to be more than chance.

    It is if the two variables are close in some rows, or if they rise and fall together. Otherwise
    one may be smaller only because it is measured in another unit.
    """
    if np.mean(high - low <= _CLOSE_GAP * np.abs(high)) > _CLOSE_SHARE:
        return True
    stride = 1 + len(low) // _RANKED_ROWS
    ranks = [each[::stride].argsort().argsort().tolist() for each in (low, high)]
    return statistics.correlation(*ranks) > _LEAST_CORRELATION
