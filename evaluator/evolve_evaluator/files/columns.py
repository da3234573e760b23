"""How a column becomes numbers: as it stands, or as 1 for one of its categories and else 0."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.files.sheets import Sheet
from evolve_evaluator.files.text import shorten

_NO_VALUE = r"|na|n/a|#n/a|nan|null|[-–?.]"
GAP = re.compile(rf"(?im)^(?:{_NO_VALUE}|none|[-+]?inf)$")
"""Among numbers. Among words, "none" may well be a category."""
_TRUTHS = {"false": 0.0, "true": 1.0, "no": 0.0, "yes": 1.0}


@dataclass(frozen=True)
class Column:
    title: str
    category: str | None = None
    categories: tuple[str, ...] = ()
    """All that it may hold."""

    @property
    def meaning(self) -> str:
        if self.category is None:
            return f'the column "{self.title}"'
        return f'1 where the column "{self.title}" is "{self.category}", else 0'

    @property
    def is_truth(self) -> bool:
        return sorted(_TRUTHS.get(_key(each), -1) for each in self.categories) == [0, 1]

    @property
    def stem(self) -> str:
        """For a variable's name."""
        if self.category is None or self.is_truth:
            return self.title
        return f"{self.title} {unicodedata.normalize('NFC', self.category)}"

    def values(self, sheet: Sheet, index: int) -> NDArray[np.float64]:
        """NaN stands for a gap."""
        if self.category is None:
            return sheet.numbers(index)
        cells = sheet.cells(index)
        known = {_key(each): float(each == self.category) for each in self.categories}
        if self.is_truth:
            known = {"0": 0.0, "1": 1.0} | _TRUTHS
        numbers = {cell: known.get(_key(cell), np.nan) for cell in dict.fromkeys(cells)}
        for cell in numbers:
            if np.isnan(numbers[cell]) and not _is_gap(cell):
                raise InputError(
                    f"{sheet.place(cells.index(cell), index)}: the category {shorten(cell, 40)!r} "
                    f"was not in the data that was fitted; {suggestion(cell, self.categories)}"
                )
        return np.array([numbers[cell] for cell in cells])


def categories_in(sheet: Sheet, index: int) -> Counter[str]:
    """Each as it is first spelled, with its count."""
    spellings: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for cell, count in Counter(sheet.cells(index)).items():
        if not _is_gap(cell):
            counts[spellings.setdefault(_key(cell), cell)] += count
    return counts


def indicators(title: str, categories: Counter[str]) -> list[Column]:
    """One for each category, but of two only for the last."""
    ordered = tuple(sorted(categories, key=_key))
    return [Column(title, each, ordered) for each in ordered[len(ordered) == 2 :]]


def _key(cell: str) -> str:
    """The same for spellings that differ in case, spacing or a full stop."""
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split()).removesuffix(".")


def _is_gap(cell: str) -> bool:
    return bool(re.fullmatch(_NO_VALUE, _key(cell)))
