"""Numbers as spreadsheets write them, with either decimal mark and with digits in groups.

Each function takes a column as one text with a cell on each line.
"""

import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_SIGN = "[-+−]?"
_SPACED_GROUPS = re.compile(rf"(?m)^{_SIGN}\d{{1,3}}(?:[ \u00a0\u2009\u202f'’]\d{{3}})+(?!\d)")
_OTHER = {".": ",", ",": "."}


def _either_way(mark: str) -> str:
    """1.234 is a little over one, or over a thousand."""
    return rf"{_SIGN}[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def _grouped(mark: str) -> str:
    return rf"{_SIGN}[1-9]\d{{0,2}}(?:[{_OTHER[mark]}]\d{{3}})+(?:[{mark}]\d*)?$"


_UNCLEAR = re.compile(rf"(?m)^{_either_way('.,')}")
_SHOWS_MARK = {
    mark: re.compile(
        rf"(?m)^(?!{_either_way('.,')})(?:{_SIGN}\d*[{mark}]\d+(?:[eE][-+]?\d+)?$|{_grouped(mark)})"
    )
    for mark in _OTHER
}
_NUMERAL = re.compile(rf"{_SIGN}[\d.,\s]*\d[.,]?(?:[eEdD][-+]?\d+)?\s?%?")
_FORTRAN_EXPONENT = re.compile(r"(?m)(?<=[\d.])[dD](?=[-+]\d+$)")


class Ambiguity(ValueError):
    def __init__(self, cell: re.Match[str], message: str) -> None:
        super().__init__(message)
        self.row = cell.string.count("\n", 0, cell.start())


def is_numeral(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(cell))


def in_usual_signs(text: str) -> str:
    """East Asian keyboards type digits and signs in a wide form, and Fortran writes 1.0D+03."""
    if "D" in text or "d" in text:
        text = _FORTRAN_EXPONENT.sub("e", text)
    return (
        text if text.isascii() else text.translate({n: n - 0xFEE0 for n in range(0xFF01, 0xFF5F)})
    )


def without_percent(text: str) -> tuple[str, list[int]]:
    """With the rows that had the sign."""
    if "%" not in text:
        return text, []
    rows = [row for row, cell in enumerate(text.split("\n")) if cell.endswith("%")]
    return re.sub(r"(?m)(?<=\d)[^\S\n]?%$", "", text), rows


def as_fractions(values: NDArray[np.float64], percent: list[int]) -> NDArray[np.float64]:
    """Among percentages, 68.3 may lack its sign or not. So the rarer form counts as no number."""
    signed = np.zeros(len(values), bool)
    signed[percent] = True
    bare = ~signed & (np.abs(values) > 0)
    values[bare if signed.sum() > bare.sum() else signed] = math.nan
    values[signed] /= 100
    return values


def marks_shown(text: str) -> dict[str, re.Match[str]]:
    """Each decimal mark that some cell leaves no doubt about, with the first such cell."""
    found = {mark: pattern.search(text) for mark, pattern in _SHOWS_MARK.items()}
    return {mark: cell for mark, cell in found.items() if cell}


def decimal_mark(text: str, in_file: Callable[[], set[str]], delimiter: str) -> str:
    """The mark that the column shows, or else the file, or else the delimiter."""
    shown = marks_shown(text)
    if len(shown) == 2:
        first, second = sorted(shown.values(), key=lambda cell: cell.start())
        raise Ambiguity(
            second, f"{second[0]} and {first[0]} differ in their decimal mark. Use one."
        )
    unclear = _UNCLEAR.search(text)
    if shown or not unclear:
        return next(iter(shown), "," if "," in text and "." not in text else ".")
    usual, elsewhere = "," if delimiter == ";" else ".", in_file()
    if _OTHER[usual] not in text and (usual in elsewhere or not elsewhere):
        return usual
    # Between commas, a decimal comma elsewhere is too odd to make a thousand of 1.234.
    if len(elsewhere) == 1 and not (delimiter == "," and "." in text and "," in elsewhere):
        return next(iter(elsewhere))
    digits = re.sub("[.,]", "", unclear[0])
    raise Ambiguity(
        unclear,
        f"{unclear[0]} may be a decimal fraction or {digits}. Save the file with commas between "
        "cells, decimal points, and no thousands separators.",
    )


def to_numbers(text: str, mark: str) -> NDArray[np.float64]:
    """NaN stands for a cell that is not a finite number."""
    text = _SPACED_GROUPS.sub(lambda cell: re.sub(r"[^-+−\d]", "", cell[0]), text)
    if _OTHER[mark] in text:
        text = re.sub(
            f"(?m)^{_grouped(mark)}", lambda cell: cell[0].replace(_OTHER[mark], ""), text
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
