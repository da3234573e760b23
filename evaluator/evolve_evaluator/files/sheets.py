"""This module reads tables as people save them: with any delimiter, a title, or empty rows."""

import contextlib
import csv
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.files import numerals
from evolve_evaluator.files.spaced import with_tabs
from evolve_evaluator.files.text import read_text, shorten
from evolve_evaluator.files.workbooks import is_workbook, sheet_texts

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100
"""The header is looked for in this many lines at the top."""
_LONGEST_HEADER = 100_000
"""The search for the header reads this many characters of each line."""
_ROWS_PER_CHUNK = 50_000
_BLANK_ALLOWANCE = 1000
"""If a file's lines exceed the row limit by more than this, its filled lines are counted first."""


@dataclass(frozen=True)
class Sheet:
    """A Sheet holds a table's header, and the cells under it as text."""

    path: Path
    delimiter: str
    header: list[str]
    lines: NDArray[np.int64]
    """This holds each row's line number in the file. Empty rows are usually left out."""
    columns: list[str]
    """Each column is one text with a cell on each line, which takes a tenth of a list's memory."""

    def find(self, name: str) -> int | None:
        """Return the index of the column with this name, or None if there is none.

        If no title matches exactly, letter case, spaces and punctuation are ignored. Several
        matches raise an `InputError`.
        """
        exact = [i for i, title in enumerate(self.header) if title == name]
        found = exact or [
            i for i, title in enumerate(self.header) if _title_key(title) == _title_key(name)
        ]
        if len(found) > 1:
            raise InputError(
                f"{self.path} has {len(found)} columns named {name}. Rename all but one."
            )
        return found[0] if found else None

    def require(self, name: str) -> int:
        """Return the index of the column with this name, or raise an `InputError` with advice."""
        if (column := self.find(name)) is None:
            raise _no_column(self.path, name, self.header)
        return column

    def only(self, names: Collection[str]) -> "Sheet":
        """Return the sheet with all other columns emptied, so they cannot sway the decimal mark."""
        kept = [column for column in map(self.find, names) if column is not None]
        columns = [text if i in kept else "" for i, text in enumerate(self.columns)]
        return replace(self, columns=columns)

    def within(self, rows: range) -> "Sheet":
        """Return the sheet with only this range of rows."""
        before, after = rows.start, len(self.lines) - rows.stop
        columns = [text.split("\n", before)[-1].rsplit("\n", after)[0] for text in self.columns]
        return replace(self, lines=self.lines[rows.start : rows.stop], columns=columns)

    def cells(self, column: int) -> list[str]:
        """Return the text of each cell in a column."""
        return self.columns[column].split("\n")

    def numbers(self, column: int) -> NDArray[np.float64]:
        """Return a column's values, with NaN for a cell that is not a finite number."""
        text = numerals.standardize_characters(self.columns[column])
        text, percent = numerals.without_percent(text)
        try:
            mark = numerals.decimal_mark(text, lambda: self._marks_shown, self.delimiter)
        except numerals.AmbiguousDecimalMark as error:
            raise InputError(f"{self.place(error.row, column)}: {error}") from None
        values = numerals.to_numbers(text, mark)
        return numerals.as_fractions(values, percent) if percent else values

    @property
    def decimal_mark(self) -> str:
        """Return the decimal mark with which to write a further column into this file."""
        return "," if self.delimiter == ";" and "." not in self._marks_shown else "."

    def place(self, row: int, column: int) -> str:
        """Name a cell's file, row and column, for a message."""
        return f"{self.path}, row {self.lines[row]}, column {self.header[column]}"

    @cached_property
    def _marks_shown(self) -> set[str]:
        """Return the decimal marks that some cell of the sheet leaves no doubt about."""
        return {mark for text in self.columns for mark in numerals.marks_shown(text)}


def ends_in_total(columns: Collection[NDArray[np.float64]]) -> bool:
    """Tell whether the last row is a spreadsheet's line of sums, and no data."""
    return all(
        len(x) > 3 and np.isclose(x[-1], np.nansum(x[:-1]), rtol=1e-4, atol=0) for x in columns
    )


def read_sheet(
    path: Path, landmark: str, max_rows: int, sheet: str | None = None, keep_empty: bool = False
) -> Sheet:
    """Read a text file or a workbook, whose header is the row that has the title `landmark`.

    In a workbook, the `sheet` is by default the first that has that column. With `keep_empty`, rows
    of empty cells between the others are kept.
    """
    text, (delimiter, header, start) = _text_and_header(path, landmark, max_rows, sheet)
    chunks: list[list[str]] = [[] for _ in header]
    lines = []
    rows = _rows(text, delimiter, start, len(header), path, keep_empty)
    while chunk := list(itertools.islice(rows, _ROWS_PER_CHUNK)):
        lines.append(np.array([line for line, _ in chunk]))
        for parts, cells in zip(chunks, zip(*(row for _, row in chunk), strict=True), strict=True):
            parts.append("\n".join(map(str.strip, cells)))
    if not lines:
        raise InputError(f"{path} has no rows under its header.")
    if sum(map(len, lines)) > max_rows:
        raise _too_long(path, max_rows)
    return Sheet(path, delimiter, header, np.concatenate(lines), ["\n".join(c) for c in chunks])


def _text_and_header(
    path: Path, landmark: str, max_rows: int, sheet: str | None
) -> tuple[str, "_Reading"]:
    """Return a file's table as delimited text, together with its header row."""
    if is_workbook(path):
        return _sheet_with(landmark, path, sheet)
    if sheet is not None:
        raise InputError(f"{path} is no workbook, so it has no sheet {sheet}.")
    text = read_text(path, landmark).rstrip("\x1a")
    many = text.count("\n") > max_rows + _BLANK_ALLOWANCE
    if many and _count_filled_lines(text) > max_rows + _HEADER_WITHIN:
        raise _too_long(path, max_rows)
    try:
        return text, _find_header(text, landmark, path, _DELIMITERS)
    except InputError:
        tabbed = with_tabs(text, lambda title: _title_key(title) == _title_key(landmark), path)
        if tabbed is None:
            raise
        return tabbed, _find_header(tabbed, landmark, path, "\t")


def _sheet_with(landmark: str, path: Path, wanted: str | None) -> tuple[str, "_Reading"]:
    """Return the text and the header of the workbook's sheet that has the column `landmark`.

    A sheet of notes may hold that title too, so a sheet with numbers under its header is preferred.
    """
    faults = []
    faults_of_empty = []
    without_numbers = []
    for text in sheet_texts(path, wanted):
        try:
            header = _find_header(text, landmark, path, "\t")
        except InputError as fault:
            if text.strip():
                faults.append(fault)
            else:
                faults_of_empty.append(fault)
            continue
        below = itertools.islice(_lines(text), header.lines, header.lines + _HEADER_WITHIN)
        if any(numerals.is_numeral(cell.strip()) for line in below for cell in line.split("\t")):
            return text, header
        without_numbers.append((text, header))
    if without_numbers:
        return without_numbers[0]
    raise (faults or faults_of_empty)[0]


def _too_long(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path} has more than {max_rows:,} rows, which is the limit.")


def _count_filled_lines(text: str) -> int:
    """Count the lines that are not blank, which is an upper bound on the rows."""
    return re.subn(r"(?m)^[ \t,;|]*+\S.*", "", text)[1]


def _title_key(title: str) -> str:
    """Return a key that is the same for titles that differ in case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title)).casefold() or title


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their line ends, without building a list of them all."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


class _Reading(NamedTuple):
    """A _Reading is one row of the file, as one delimiter splits it."""

    delimiter: str
    cells: list[str]
    lines: int
    """This counts the file's lines up to the end of this row."""

    @property
    def filled(self) -> list[str]:
        """Return the cells that are not empty."""
        return [cell for cell in self.cells if cell]


def _find_header(text: str, landmark: str, path: Path, delimiters: str) -> _Reading:
    """Find the header row, which has a column titled `landmark`, and the table's delimiter.

    A caption above the table may hold the same word. So among the rows above the data that hold it,
    the row with the most filled cells is chosen.
    """
    opening = [line[:_LONGEST_HEADER] for line in itertools.islice(_lines(text), _HEADER_WITHIN)]
    header: _Reading | None = None
    likely_titles: list[str] = []  # The fullest row without numbers, for the error message.
    for start in range(len(opening)):
        readings = sorted(
            _readings(opening, start, delimiters), key=lambda reading: -len(reading.filled)
        )
        cells = readings[0].filled if readings else []
        numbers = sum(1 for cell in cells if not re.search(r"[^\W\deE]", cell))
        if header and numbers > 1:
            break
        if not numbers and len(cells) > len(likely_titles):
            likely_titles = cells
        for reading in readings:
            fuller = header is None or len(reading.filled) > len(header.filled)
            if fuller and _title_key(landmark) in map(_title_key, reading.cells):
                header = reading
    if header:
        return header
    if not text.strip():
        raise InputError(f"{path} is empty.")
    if len(likely_titles) == 1:
        likely_titles = likely_titles[0].lstrip("#").split()
    raise _no_column(path, landmark, likely_titles)


def _readings(lines: list[str], start: int, delimiters: str) -> Iterator[_Reading]:
    """Yield the row that begins at line `start`, as each of the delimiters splits it."""
    for delimiter in delimiters:
        # A title may hold a stray quote, so each line gets a reader of its own.
        reader = csv.reader(lines[start : start + 3], delimiter=delimiter, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            cells = [" ".join(cell.split()) for cell in next(reader)]
            if cells:
                cells[0] = re.sub(r"^# (?=\S)", "", cells[0])
            yield _Reading(delimiter, cells, start + reader.line_num)


def _no_column(path: Path, name: str, titles: list[str]) -> InputError:
    advice = suggestion(name, filter(None, titles)) if any(titles) else "add a header row"
    return InputError(f"{path} has no column {name}; {shorten(advice, 300)}")


def _rows(
    text: str, delimiter: str, start: int, width: int, path: Path, keep_empty: bool
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row after line `start`, with its line number and exactly `width` cells.

    Comments are skipped, and so are empty rows. With `keep_empty`, a row of empty cells such as
    `,,` is yielded too, unless no filled row follows it. A blank line counts as such a row only in
    a table of one column.
    """
    empty: list[tuple[int, list[str]]] = []
    if '" ' in text:
        text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text)
    body: Iterator[str] = itertools.islice(_lines(text), start, None)
    if "\n#" in text:
        # A line with # first is a comment, unless it has a row's cells: "#12,0.5", "# of runs,4".
        body = ("\n" if x[0] == "#" and x.count(delimiter) < max(1, width - 1) else x for x in body)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for row in reader:
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"{path}, row {line}: {len(row)} cells under a header of {width}. "
                    f"Put quotes around any cell that holds {delimiter!r}."
                )
            if joined := "".join(row).strip():
                if "\n" in joined and _holds_rows(row, delimiter, width):
                    raise csv.Error("it takes in the rows below")
                cells = [cell.replace("\n", " ") for cell in row] if "\n" in joined else row
                yield from empty
                empty.clear()
                yield line, cells if len(cells) == width else (cells + [""] * width)[:width]
            elif keep_empty and (len(row) > 1 or width == 1):
                empty.append((line, [""] * width))
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, row {line}: a quote is not closed, or is misplaced ({error})."
        ) from None


def _holds_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """Tell whether a cell has swallowed whole rows.

    Two lone quotes, such as ditto marks, make one cell of all the rows between them.
    """
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(2, width - 1) for line in later_lines)
