"""This module says in one sentence what a run has gained over its start, and how sure that is."""

from typing import NamedTuple

from evolve.population.gain import CONFIDENCE, Gain
from evolve.results.digits import show_apart, show_digits, show_uncertain
from evolve.results.presentation import Terms
from evolve.results.records import Record
from evolve.store.records import Comparison
from evolve_evaluator.files.text import shorten

_NO_GAIN = "No gain was shown"
_LONGEST_CAUSE = 400
_STANDARD_ERRORS_WIDE = 4
"""A 95% interval is about this many standard errors wide."""
_LARGEST_RATIO = 100
"""Between values further apart than this factor, a percentage says less than the values do."""


class Finding(NamedTuple):
    """A Finding is a sentence on a run's gain."""

    text: str
    is_success: bool
    """This is false if the best is no better than the start, or may be so only by luck."""


def find_gain(
    best: Record, start: Record, comparison: Comparison | None, terms: Terms, noisy: bool
) -> Finding | None:
    """Say how the best compares with the start, or return None if there is nothing to say yet."""
    if best.loss is None:
        return None
    if best.text == start.text:
        return Finding(f"{_NO_GAIN}: the best {terms.noun} is still the {terms.start}.", False)
    if comparison:
        return _compared(comparison, terms)
    if start.loss is None:
        return Finding(f"There is no gain to measure, since the {terms.start} did not work.", True)
    if noisy:
        return Finding(
            f"The best {terms.metric} is not yet confirmed: it is noisy, and is measured afresh "
            f"against the {terms.start} only when the run reaches its end.",
            False,
        )
    return None


def _compared(comparison: Comparison, terms: Terms) -> Finding:
    before, after, gain = comparison.start_value, comparison.best_value, comparison.gain
    data = terms.test_data if comparison.on_test_data else terms.search_data
    best = f"best {terms.noun}"
    if after is None:
        cause = f": {shorten(comparison.failure, _LONGEST_CAUSE)}" if comparison.failure else ""
        return Finding(f"{_NO_GAIN}: the {best} failed on {data}{cause}.", False)
    if before is None:
        text = f"There is no gain to measure: the {best} works on {data}, where the {terms.start}"
        return Finding(f"{text} failed.", True)
    if gain is None:
        text = f"{_NO_GAIN}: there were too few measurements on {data} to tell one from noise."
        return Finding(text, False)
    first, last = _show_values(before, after, gain, terms.percent)
    if not (gain.low or gain.high):
        return Finding(f"{_NO_GAIN}: on {data}, the {terms.metric} stayed at {last}.", False)
    change = f"from {first} to {last}, a gain of {_show_gain(gain, terms.percent)}"
    if gain.low <= 0:
        text = f"{_NO_GAIN}: on {data}, the {terms.metric} went {change}{_interval(gain, terms)}."
        return Finding(text, False)
    verb = "raised" if after > before else "lowered"
    if not terms.percent and 0 < before / _LARGEST_RATIO < after < before * _LARGEST_RATIO:
        change += f" or {_show_share(gain, before)}"
    text = f"On {data}, the {best} {verb} the {terms.metric} {change}{_interval(gain, terms)}."
    return Finding(text, True)


def _show_values(before: float, after: float, gain: Gain, percent: bool) -> tuple[str, str]:
    scale, unit = (100, "%") if percent else (1, "")
    if error := scale * _standard_error(gain):
        first, last = show_uncertain(scale * before, error), show_uncertain(scale * after, error)
    else:
        first, last = show_apart(scale * before, scale * after)
    return first + unit, last + unit


def _show_gain(gain: Gain, percent: bool) -> str:
    return (
        _show_part(gain.value, gain, 100) + " points" if percent else _show_part(gain.value, gain)
    )


def _show_share(gain: Gain, before: float) -> str:
    return _show_part(gain.value, gain, 100 / before, exact_digits=3) + "%"


def _interval(gain: Gain, terms: Terms) -> str:
    """Return the interval in brackets after a space, or nothing if the gain is exact."""
    if not _standard_error(gain):
        return ""
    low, high = (_show_part(x, gain, 100 if terms.percent else 1) for x in (gain.low, gain.high))
    return f" ({CONFIDENCE:.0%} interval of the gain: {low} to {high})"


def _show_part(part: float, gain: Gain, scale: float = 1, exact_digits: int = 4) -> str:
    """Write the value or an end of a gain, times `scale`, in the digits that mean something."""
    if not (error := _standard_error(gain)):
        return show_digits(scale * part, exact_digits)
    text = show_uncertain(scale * part, scale * error)
    # Rounded to zero, an end would hide on which side of zero it lies.
    return text if float(text) else show_digits(scale * part, 1)


def _standard_error(gain: Gain) -> float:
    return (gain.high - gain.low) / _STANDARD_ERRORS_WIDE
