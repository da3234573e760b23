"""Columns that are parted by spaces or aligned by them, rewritten with tabs between them."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from evolve_evaluator.errors import InputError

_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
"""Single spaces are within a cell, as in `range (m)  mild steel`."""
_NO_DATA = re.compile(r"\s*(?:#.*|[-=+\s]*)")
"""An empty line, a comment or a rule."""
_HEADER_WITHIN = 100


def with_tabs(text: str, is_landmark: Callable[[str], bool], path: Path) -> str | None:
    """Line for line, with all but the header and the rows empty. `None` if there is no header."""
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
    """Titles and comments may name the landmark too, so it is the last such line before data."""
    found = None
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        words = _WORD.findall(line)
        numbers = sum(bool(re.fullmatch(r"[-+−.,\d]*\d[-+.,\deE%]*", word)) for word in words)
        if found is not None and not _NO_DATA.fullmatch(line) and numbers >= max(2, len(words) / 2):
            break
        if len(words) > 1 and any(map(is_landmark, [*words, *_PHRASE.findall(line)])):
            found = number
    return found


def _cells(lines: Sequence[str], is_landmark: Callable[[str], bool]) -> list[list[str]] | None:
    """By the first way of splitting that gives every line as many as the header."""
    for of_header, of_rows in ((_WORD, _WORD), (_PHRASE, _WORD), (_PHRASE, _PHRASE)):
        header = of_header.findall(lines[0])
        if len(header) > 1 and any(map(is_landmark, header)):
            rows = [of_rows.findall(line) for line in lines[1:]]
            if all(len(row) == len(header) for row in rows):
                return [header, *rows]
    return _by_position(lines)


def _by_position(lines: Sequence[str]) -> list[list[str]] | None:
    """Where cells are missing, only the gutters that run through all lines can tell which."""
    used = np.zeros(max(map(len, lines)) + 2, bool)
    for line in lines:
        for phrase in _PHRASE.finditer(line):
            used[phrase.start() + 1 : phrase.end() + 1] = True
    spans = np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist()
    table = [[line[start:end].strip() for start, end in spans] for line in lines]
    whole = all(_PHRASE.fullmatch(cell) for row in table for cell in row if cell)
    return table if whole and len(spans) > 1 and all(table[0]) else None
