"""This module finds the rows around a table's data: units on top, and statistics at the foot."""

import re

from evolve_evaluator.files.columns import GAP
from evolve_evaluator.files.numerals import is_numeral
from evolve_evaluator.files.sheets import Sheet

_LONGEST_FOOT = 8
_CENTRE = re.compile(r"(?i)(?:mean|average|avg|median|total|sum)\W*")
_SPREAD = re.compile(
    r"(?i)(?:s\.?[de]\.?m?|std?\.? ?dev|std|standard (?:deviation|error)|variance|min(?:imum)?"
    r"|max(?:imum)?|count|n)\W*"
)


def data_span(sheet: Sheet) -> range:
    """Return the rows between the units and the statistics, or all if that would leave none."""
    start = 1 if _starts_with_units(sheet) else 0
    stop = len(sheet.lines) - _foot_length(sheet)
    return range(start, stop) if start < stop else range(len(sheet.lines))


def _starts_with_units(sheet: Sheet) -> bool:
    """Tell whether the first row has no number, and has a word above a column of numbers."""
    if len(sheet.lines) < 2:
        return False
    pairs = [text.split("\n", 2)[:2] for text in sheet.columns]
    return not any(is_numeral(first) for first, _ in pairs) and any(
        is_numeral(second) and not GAP.fullmatch(first) for first, second in pairs
    )


def _foot_length(sheet: Sheet) -> int:
    """Count the rows at the bottom of the sheet that hold statistics, such as "Mean" or "SD".

    At least one of their labels must name a mean, a median or a total. Other labels alone may be
    data: "Max" may be a person, and "SD" South Dakota.
    """
    for text in sheet.columns:
        labels: list[str] = []
        for cell in reversed(text.rsplit("\n", _LONGEST_FOOT)[1:]):
            if cell and not _is_label(cell, text):
                break
            labels.append(cell)
        while labels and not labels[-1]:
            labels.pop()
        if any(map(_CENTRE.fullmatch, labels)):
            return len(labels)
    return 0


def _is_label(cell: str, column: str) -> bool:
    """Tell whether `cell` names a statistic, such as "Mean", and occurs only once in `column`.

    `column` has one cell on each line. A word that is repeated there is taken for a category.
    """
    named = _CENTRE.fullmatch(cell) or _SPREAD.fullmatch(cell)
    return bool(named) and f"\n{column}\n".count(f"\n{cell}\n") == 1
