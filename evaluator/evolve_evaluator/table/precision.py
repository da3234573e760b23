"""This module tells how exactly a table is written, and so how well a law can fit it at best."""

import numpy as np

from evolve_evaluator.formula import Array
from evolve_evaluator.table.rows import Rows

_ROWS_READ = 200
_MOST_DIGITS = 13
"""Digits beyond these are lost in arithmetic."""
_ROUNDED_FROM = 6
"""An input with fewer digits is taken to be exact as it is written, like a setting or a count."""
_SENSITIVITY = 20.0
"""A law may magnify the rounding of its inputs by this factor."""
_COARSEST = 1e-6
"""No larger loss is put down to rounding.

Otherwise a target of only 0 and 1 would seem rounded, and errors near 0.5 would pass as exact.
"""


def rounding_loss(rows: Rows) -> float:
    """Return the loss that the rounding of the table's numbers can account for."""
    inputs, target = rows.inputs, rows.target
    digits, decimals = _digits_and_decimals(target)
    decades = np.floor(np.log10(np.abs(target) + 1e-300))
    steps = np.maximum(10.0 ** (decades + 1 - digits), 10.0**-decimals)
    rounded = [n for n, _ in map(_digits_and_decimals, inputs.values()) if n >= _ROUNDED_FROM]
    passed_on = _SENSITIVITY * 10.0 ** -min([*rounded, _MOST_DIGITS]) * target
    # Rounding to a step has a mean square of step²/12.
    return min(rows.loss(target + np.sqrt(steps**2 / 8 + passed_on**2)), _COARSEST)


def _digits_and_decimals(values: Array) -> tuple[int, int]:
    """Return the largest numbers of significant digits and of decimal places that a value has.

    For 1234.5 and 0.125 that is (5, 3). Only the first `_ROWS_READ` values are looked at.
    """
    texts = (f"{x:.{_MOST_DIGITS - 1}e}".partition("e") for x in np.abs(values[:_ROWS_READ]) if x)
    places = [(len(mantissa.rstrip("0")) - 1, int(decade)) for mantissa, _, decade in texts]
    digits = max((n for n, _ in places), default=1)
    return digits, max((n - 1 - decade for n, decade in places), default=0)
