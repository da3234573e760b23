"""This module writes a measured value with only the digits that mean something."""

import math

from evolve.programs.summary import show_score

_MOST_DIGITS = 15
_NOISY_DIGITS = 3
_PLAIN_PLACES = range(-6, 7)
"""A number that ends at one of these powers of ten needs no exponent."""


def show_uncertain(value: float, standard_error: float) -> str:
    """Write a value down to the first digit of its standard error, which must be positive."""
    place = _first_place(standard_error)
    if value:
        place = max(place, _first_place(value) + 1 - _MOST_DIGITS)
    rounded = round(value, -place) + 0.0  # Adding zero turns -0.0 into 0.0.
    if place in _PLAIN_PLACES:
        return f"{rounded:.{max(0, -place)}f}"
    return f"{rounded:.{max(0, _first_place(rounded) - place)}e}" if rounded else "0"


def show_measured(value: float | None, noisy: bool) -> str:
    """Write a program's metric that has no standard error of its own, briefly if it is noisy."""
    if value is None or not noisy or value == round(value):
        return show_score(value)
    return show_digits(value, _NOISY_DIGITS)


def show_apart(first: float, second: float) -> tuple[str, str]:
    """Write two exact values in four digits, or in as many more as show how they differ."""
    size, digits = max(abs(first), abs(second)), 4
    if first != second:
        digits = max(digits, 2 + _first_place(size) - _first_place(first - second))
    digits = min(digits, _MOST_DIGITS)
    return show_digits(first, digits), show_digits(second, digits)


def show_digits(value: float, digits: int) -> str:
    """Write a value rounded to that many digits, with no exponent unless it is huge or tiny."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 9)}g}"


def _first_place(value: float) -> int:
    """Return the power of ten of a value's first digit."""
    return math.floor(math.log10(abs(value)))
