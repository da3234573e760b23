"""This module puts tabs between columns that are separated or aligned by spaces."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from evolve_evaluator.errors import InputError

_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
"""This matches a cell that may hold single spaces: `range (m)  mild steel` has two such cells."""
_NO_DATA = re.compile(r"\s*(?:#.*|[-=+\s]*)")
"""This matches an empty line, a comment or a horizontal rule."""
_NUMBER = re.compile(r"[-+−.,\d]*\d[-+.,\deE%]*")
_HEADER_WITHIN = 100


def with_tabs(text: str, is_landmark: Callable[[str], bool], path: Path) -> str | None:
    """Rewrite a table with tabs between its cells, or return None if it has no header.

    The header is known by a title for which `is_landmark` is true. Every line keeps its number, and
    all but the header and the rows become empty.
    """
    lines = text.expandtabs().split("\n")
    start = _header_line(lines, is_landmark)
    if start is None:
        return None
    header = re.sub(r"^\s*#+", lambda mark: " " * len(mark[0]), lines[start])
    rows = {n: line for n, line in enumerate(lines) if n > start and not _NO_DATA.fullmatch(line)}
    table = _cells([header, *rows.values()], is_landmark)
    if table is None:
        width = len(_WORD.findall(header))
        odd = next((n for n, row in rows.items() if len(_WORD.findall(row)) != width), start)
        raise InputError(
            f"{path}, row {odd + 1}: {len(_WORD.findall(lines[odd]))} cells under a header of "
            f"{width}. Write nan for a missing value, and put quotes around a cell with spaces."
        )
    parted = dict(zip([start, *rows], map("\t".join, table), strict=True))
    return "\n".join(parted.get(number, "") for number in range(len(lines)))


def _header_line(lines: Sequence[str], is_landmark: Callable[[str], bool]) -> int | None:
    """Return the index of the header line, or None if there is none.

    The header is the last line above the data with a column title for which `is_landmark` is true.
    An earlier line with that title may be a caption or a comment.
    """
    found = None
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        words = _WORD.findall(line)
        numbers = sum(1 for word in words if _NUMBER.fullmatch(word))
        if found is not None and not _NO_DATA.fullmatch(line) and numbers >= max(2, len(words) / 2):
            break
        if len(words) > 1 and any(map(is_landmark, [*words, *_PHRASE.findall(line)])):
            found = number
    return found


def _cells(lines: Sequence[str], is_landmark: Callable[[str], bool]) -> list[list[str]] | None:
    """Split the lines in the first way that gives each as many cells as the header, if any does."""
    for of_header, of_rows in ((_WORD, _WORD), (_PHRASE, _WORD), (_PHRASE, _PHRASE)):
        header = of_header.findall(lines[0])
        if len(header) > 1 and any(map(is_landmark, header)):
            rows = [of_rows.findall(line) for line in lines[1:]]
            if all(len(row) == len(header) for row in rows):
                return [header, *rows]
    return _by_position(lines)


def _by_position(lines: Sequence[str]) -> list[list[str]] | None:
    """Split the lines into cells at the character positions that are blank in every line.

    This keeps cells in the right columns even where a row lacks some. Return None if the result is
    not a table with a title for each column.
    """
    used = np.zeros(max(map(len, lines)) + 2, bool)
    for line in lines:
        for phrase in _PHRASE.finditer(line):
            used[phrase.start() + 1 : phrase.end() + 1] = True
    spans = np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist()
    table = [[line[start:end].strip() for start, end in spans] for line in lines]
    whole = all(_PHRASE.fullmatch(cell) for row in table for cell in row if cell)
    return table if whole and len(spans) > 1 and all(table[0]) else None
