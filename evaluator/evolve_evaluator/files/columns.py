"""This module turns a column into numbers: as it stands, or as 1 for a category and else 0."""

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
"""This matches a missing value among numbers. Among words, "none" may well be a category."""
_BOOLEANS = {"false": 0.0, "true": 1.0, "no": 0.0, "yes": 1.0}


@dataclass(frozen=True)
class Column:
    """A Column says how one variable is read from a column of a file."""

    title: str
    category: str | None = None
    """If this is set, the variable is 1 where the cell has this category, and 0 elsewhere."""
    categories: tuple[str, ...] = ()
    """These are all the categories that the column may hold."""

    @property
    def meaning(self) -> str:
        """Return the words that explain the variable to a person or a model."""
        if self.category is None:
            return f'the column "{self.title}"'
        return f'1 where the column "{self.title}" is "{self.category}", else 0'

    @property
    def is_boolean(self) -> bool:
        """Tell whether the column has just two categories that mean true and false."""
        return sorted(_BOOLEANS.get(_spelling_key(each), -1) for each in self.categories) == [0, 1]

    @property
    def stem(self) -> str:
        """Return the text from which the variable's name is made."""
        if self.category is None or self.is_boolean:
            return self.title
        return f"{self.title} {unicodedata.normalize('NFC', self.category)}"

    def values(self, sheet: Sheet, index: int) -> NDArray[np.float64]:
        """Read the variable from the sheet's column `index`, with NaN for a gap.

        A category that is not among the known ones raises an `InputError`.
        """
        if self.category is None:
            return sheet.numbers(index)
        cells = sheet.cells(index)
        if self.is_boolean:
            known = {"0": 0.0, "1": 1.0} | _BOOLEANS
        else:
            known = {
                _spelling_key(each): 1.0 if each == self.category else 0.0
                for each in self.categories
            }
        numbers = {cell: known.get(_spelling_key(cell), np.nan) for cell in dict.fromkeys(cells)}
        for cell in numbers:
            if np.isnan(numbers[cell]) and not _is_gap(cell):
                raise InputError(
                    f"{sheet.place(cells.index(cell), index)}: the category {shorten(cell, 40)!r} "
                    f"was not in the data that was fitted; {suggestion(cell, self.categories)}"
                )
        return np.array([numbers[cell] for cell in cells])


def categories_in(sheet: Sheet, index: int) -> Counter[str]:
    """Count how many cells of a column hold each category, leaving out missing values.

    Spellings such as "Steel" and "steel" count as one category, named as it first appears.
    """
    spellings: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for cell, count in Counter(sheet.cells(index)).items():
        if not _is_gap(cell):
            counts[spellings.setdefault(_spelling_key(cell), cell)] += count
    return counts


def indicators(title: str, categories: Counter[str]) -> list[Column]:
    """Return a variable for each category, which is 1 in that category's rows and 0 elsewhere.

    Two categories need only one variable, which marks the later of them in alphabetical order.
    """
    ordered = tuple(sorted(categories, key=_spelling_key))
    if len(ordered) == 2:
        return [Column(title, ordered[1], ordered)]
    return [Column(title, each, ordered) for each in ordered]


def _spelling_key(cell: str) -> str:
    """Return a key that is the same for spellings that differ in case, spacing or a full stop."""
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split()).removesuffix(".")


def _is_gap(cell: str) -> bool:
    return bool(re.fullmatch(_NO_VALUE, _spelling_key(cell)))
