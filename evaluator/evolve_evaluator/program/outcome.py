"""This module turns the metrics that an evaluator gives into a score, or into a failure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, shorten
from evolve_evaluator.program.plan import Plan

_LONGEST_TEXT = 6000
_MOST_ENTRIES = 100
"""A list or a dict keeps this many entries that are no numbers."""
_MOST_NUMBERS = 20_000
"""The metrics, and the scores under `cases`, may each hold this many numbers."""
_LONGEST_VALUE = 50_000
"""A list or a dict that takes more characters becomes abridged text."""
_DEPTH = 3


@dataclass
class Outcome:
    """An Outcome holds what is known of an evaluation so far.

    It is reported before each stage, in case that stage never ends.
    """

    layer: int = 2
    metrics: dict[str, Any] = field(default_factory=dict)
    shown: dict[str, Any] = field(default_factory=dict)
    """A model may see these metrics and texts."""
    score: float | None = None
    threshold: float | None = None
    """This is the threshold that the score fell short of, if it did."""
    error: str | None = None
    done: bool = False

    def take(
        self, metrics: dict[str, Any], artifacts: dict[str, Any], plan: Plan, source: str
    ) -> None:
        """Add the metrics and the texts of one stage, and work out the score or the failure.

        `source` names where they came from, for messages.
        """
        self.metrics |= metrics
        self.shown = self.shown | artifacts | self.metrics
        self.score = 0.0  # If the user has named objectives, these are read from the metrics.
        if plan.needs_score or "combined_score" in self.metrics:
            scored = {k: v for k, v in self.metrics.items() if k not in plan.unscored_metrics}
            self.score = score_of(scored, source)
        # An evaluator may catch an error and report it with a score of zero. Taken as a real score,
        # that would beat every negative one.
        own_error = metrics.get("error") or artifacts.get("error")
        if isinstance(own_error, str) and not metrics.get("combined_score", self.score):
            self.error = own_error
        elif not math.isfinite(self.score):
            self.error = f"the score is {self.score}"


def score_of(metrics: Mapping[str, Any], source: str) -> float:
    """Return `combined_score`, or else the mean of the numeric metrics, or that of the cases.

    `source` names where the metrics came from, for messages.
    """
    if "combined_score" in metrics:
        try:
            return float(metrics["combined_score"])
        except (TypeError, ValueError):
            given = shorten(repr(metrics["combined_score"]), 60)
            raise InputError(f"{source} gave {given} as combined_score, not a number") from None
    numbers = [value for value in metrics.values() if type(value) in (int, float)]
    numbers = numbers or [value for value in scores_by_case(metrics).values() if value is not None]
    if not numbers and not isinstance(metrics.get("error"), str):
        raise InputError(f"{source} gave no number: {shorten(repr(metrics), 200)}")
    return sum(numbers) / len(numbers) if numbers else 0.0


def scores_by_case(metrics: Mapping[str, Any]) -> dict[str, float | None]:
    """Return the dict under `cases` if it holds only numbers, with None for NaN and infinity."""
    cases = metrics.get("cases")
    if not isinstance(cases, dict):
        return {}
    if not all(value is None or isinstance(value, int | float) for value in cases.values()):
        return {}
    return {
        name: float(value) if value is not None and math.isfinite(value) else None
        for name, value in cases.items()
    }


def to_json(values: Mapping[Any, Any], depth: int = _DEPTH) -> dict[str, Any]:
    """Convert a mapping to JSON's types, within bounds on its size and depth."""
    converted: dict[str, Any] = {}
    room = _MOST_ENTRIES
    for name, value in islice(values.items(), _MOST_NUMBERS):
        is_number = isinstance(value, int | float) or getattr(value, "ndim", None) == 0
        if is_number or value is None or name in ("error", "cases") or room > 0:
            plain = _to_json_value(value, depth)
            if name != "cases" and isinstance(plain, list | dict):
                is_bulky = len(text := str(plain)) > _LONGEST_VALUE
                plain = abridge(text, _LONGEST_TEXT) if is_bulky else plain
            converted[str(name)] = plain
            room -= 0 if is_number else 1
    if "combined_score" in values:
        converted["combined_score"] = _to_json_value(values["combined_score"], depth)
    return converted


def _to_json_value(value: Any, depth: int) -> Any:
    """Convert a value to JSON's types. What is too deep or too long becomes abridged text."""
    if hasattr(value, "tolist"):
        if math.prod(getattr(value, "shape", ())) > _MOST_ENTRIES**2:
            return abridge(str(value), _LONGEST_TEXT)
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, int | float):
        return int(value) if isinstance(value, int) and abs(value) < 2**63 else _as_float(value)
    if isinstance(value, Mapping) and depth:
        return to_json(value, depth - 1)
    if isinstance(value, list | tuple) and depth and len(value) <= _MOST_ENTRIES:
        return [_to_json_value(each, depth - 1) for each in value]
    if isinstance(value, bytes):
        value = f"({len(value):,} bytes)" if b"\0" in value else value.decode(errors="replace")
    elif not isinstance(value, str) and hasattr(value, "__float__"):
        return _as_float(value)
    return abridge(str(value), _LONGEST_TEXT)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf
