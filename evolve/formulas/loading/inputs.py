"""The values that a problem's variables take: their ranges, and which never exceeds which."""

import itertools
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from evolve_evaluator.formula import Array, Formula

_RECORDED_CALLS = 2000
_RECORDED_VALUES = 500
_FIRST_LOOK = 1000
_FEWEST_ROWS = 30
_MOST_RELATIONS = 16


@dataclass(frozen=True)
class RecordingFormula(Formula):
    """Keeps some of the values that a user's loss calls it with."""

    calls: list[dict[str, Array]] = field(default_factory=list, compare=False)

    def __call__(self, /, **inputs: ArrayLike) -> Array:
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


def joined(calls: list[dict[str, Array]], names: Iterable[str]) -> dict[str, Array]:
    """One column a variable, with NaN where a call left it out."""
    return {
        name: np.concatenate(
            [call.get(name, np.full(len(next(iter(call.values()))), np.nan)) for call in calls]
            or [np.empty(0)]
        )
        for name in names
    }


def extents(inputs: Mapping[str, Array]) -> dict[str, tuple[float, float]]:
    finite = {name: values[np.isfinite(values)] for name, values in inputs.items()}
    return {name: (float(x.min()), float(x.max())) for name, x in finite.items() if x.size}


def relations(inputs: Mapping[str, Array]) -> tuple[str, ...]:
    """Orders that hold in every row, although the ranges alone would not say so."""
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
    """Quantities in unlike units may be in order by chance. Others come close, or move together."""
    if np.mean(high - low <= 0.5 * np.abs(high)) > 0.02:
        return True
    ranks = [each[:: 1 + len(each) // 5000].argsort().argsort().tolist() for each in (low, high)]
    return statistics.correlation(*ranks) > 0.8
