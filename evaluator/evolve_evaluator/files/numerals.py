"""This module reads numbers as spreadsheets write them: with any decimal mark, and in groups.

A function's `text` is a whole column, with a cell on each line.
"""

import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_SIGN = "[-+−]?"
_SPACED_GROUPS = re.compile(rf"(?m)^{_SIGN}\d{{1,3}}(?:[ \u00a0\u2009\u202f'’]\d{{3}})+(?!\d)")
_OTHER_MARK = {".": ",", ",": "."}


def _ambiguous_pattern(mark: str) -> str:
    """Return a pattern for numerals in which `mark` may separate either decimals or thousands.

    For example, 1.234 may mean a little over one, or 1234.
    """
    return rf"{_SIGN}[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def _grouped_pattern(mark: str) -> str:
    """Return a pattern for a numeral with thousands separators, if `mark` is the decimal mark."""
    return rf"{_SIGN}[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}]\d{{3}})+(?:[{mark}]\d*)?$"


_UNCLEAR = re.compile(rf"(?m)^{_ambiguous_pattern('.,')}")
_SHOWS_MARK = {
    mark: re.compile(
        rf"(?m)^(?!{_ambiguous_pattern('.,')})"
        rf"(?:{_SIGN}\d*[{mark}]\d+(?:[eE][-+]?\d+)?$|{_grouped_pattern(mark)})"
    )
    for mark in _OTHER_MARK
}
_NUMERAL = re.compile(rf"{_SIGN}[\d.,\s]*\d[.,]?(?:[eEdD][-+]?\d+)?\s?%?")
_FORTRAN_EXPONENT = re.compile(r"(?m)(?<=[\d.])[dD](?=[-+]\d+$)")
_FULL_WIDTH_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class AmbiguousDecimalMark(ValueError):
    """This error says that a column's decimal mark is unclear. `row` is the cell at fault."""

    def __init__(self, cell: re.Match[str], message: str) -> None:
        super().__init__(message)
        self.row = cell.string.count("\n", 0, cell.start())


def is_numeral(cell: str) -> bool:
    """Tell whether a cell looks like a number in some locale."""
    return bool(_NUMERAL.fullmatch(cell))


def standardize_characters(text: str) -> str:
    """Rewrite full-width characters and Fortran's exponents in the usual way.

    East Asian keyboards type digits and signs in a wide form, and Fortran writes 1.0D+03.
    """
    if "D" in text or "d" in text:
        text = _FORTRAN_EXPONENT.sub("e", text)
    return text if text.isascii() else text.translate(_FULL_WIDTH_TO_ASCII)


def without_percent(text: str) -> tuple[str, list[int]]:
    """Return `text` without the `%` after its numbers, and the rows that had that sign."""
    if "%" not in text:
        return text, []
    rows = [row for row, cell in enumerate(text.split("\n")) if cell.endswith("%")]
    return re.sub(r"(?m)(?<=\d)[^\S\n]?%$", "", text), rows


def as_fractions(values: NDArray[np.float64], percent: list[int]) -> NDArray[np.float64]:
    """Divide the values in the rows `percent` by 100, in place, and return all the values.

    `percent` lists the rows whose cell had a `%` sign. In a column that mixes both kinds of cell, a
    bare 68.3 may or may not be a percentage, so the less common kind becomes NaN. A bare zero is
    always kept.
    """
    signed = np.zeros(len(values), bool)
    signed[percent] = True
    bare = ~signed & (np.abs(values) > 0)
    rarer = bare if signed.sum() > bare.sum() else signed
    values[rarer] = math.nan
    values[signed] /= 100
    return values


def marks_shown(text: str) -> dict[str, re.Match[str]]:
    """Return the decimal marks that a column clearly uses, each with the first cell to show it.

    For example, 1,5 shows a decimal comma, while 1,234 shows nothing: it may mean 1234.
    """
    found = {mark: pattern.search(text) for mark, pattern in _SHOWS_MARK.items()}
    return {mark: cell for mark, cell in found.items() if cell}


def decimal_mark(text: str, in_file: Callable[[], set[str]], delimiter: str) -> str:
    """Return the decimal mark, "." or ",", of the column whose cells are the lines of `text`.

    A cell such as 1,5 settles it. If the column has only unclear cells such as 1,234, the mark is
    inferred from the file's `delimiter` and from `in_file`, which returns the marks used anywhere
    in the file. Raise `AmbiguousDecimalMark` if doubt remains, or if the column uses both marks.
    """
    shown = marks_shown(text)
    if len(shown) == 2:
        first, second = sorted(shown.values(), key=lambda cell: cell.start())
        raise AmbiguousDecimalMark(
            second, f"{second[0]} and {first[0]} differ in their decimal mark. Use one."
        )
    if shown:
        return next(iter(shown))
    unclear = _UNCLEAR.search(text)
    if not unclear:
        return "," if "," in text and "." not in text else "."
    usual = "," if delimiter == ";" else "."
    elsewhere = in_file()
    if _OTHER_MARK[usual] not in text and (usual in elsewhere or not elsewhere):
        return usual
    # In a comma-separated file, a decimal comma in another column is too weak a reason to read
    # 1.234 as 1234.
    if len(elsewhere) == 1 and not (delimiter == "," and "." in text and "," in elsewhere):
        return next(iter(elsewhere))
    digits = re.sub("[.,]", "", unclear[0])
    raise AmbiguousDecimalMark(
        unclear,
        f"{unclear[0]} may be a decimal fraction or {digits}. Save the file with commas between "
        "cells, decimal points, and no thousands separators.",
    )


def to_numbers(text: str, mark: str) -> NDArray[np.float64]:
    """Convert a column with this decimal mark, with NaN for a cell that is no finite number."""
    text = _SPACED_GROUPS.sub(lambda cell: re.sub(r"[^-+−\d]", "", cell[0]), text)
    if _OTHER_MARK[mark] in text:
        text = re.sub(
            f"(?m)^{_grouped_pattern(mark)}",
            lambda cell: cell[0].replace(_OTHER_MARK[mark], ""),
            text,
        )
    # Python would read 1_0 as ten.
    cells = text.replace(mark, ".").replace("−", "-").replace("_", "?").split("\n")
    values = np.fromiter(map(_number, cells), np.float64, len(cells))
    values[np.isinf(values)] = math.nan
    return values


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
