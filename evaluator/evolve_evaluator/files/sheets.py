"""Reading tables as people save them: any delimiter, a title above, empty rows, decimal commas."""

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
_ROWS_PER_CHUNK = 50_000
_BLANK_ALLOWANCE = 1000


@dataclass(frozen=True)
class Sheet:
    path: Path
    delimiter: str
    header: list[str]
    lines: NDArray[np.int64]
    """Each row's line in the file. Empty rows are no rows."""
    columns: list[str]
    """Each column's cells, one a line: a tenth of the memory that a list would take."""

    def find(self, name: str) -> int | None:
        """The column with this name, in any letter case and with any spaces."""
        exact = [i for i, title in enumerate(self.header) if title == name]
        found = exact or [i for i, title in enumerate(self.header) if _key(title) == _key(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.path} has {len(found)} columns named {name}. Rename all but one."
            )
        return found[0] if found else None

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise _no_column(self.path, name, self.header)
        return column

    def only(self, names: Collection[str]) -> "Sheet":
        """Without the other columns, which then have no say in what the decimal mark is."""
        kept = [column for column in map(self.find, names) if column is not None]
        columns = [text if i in kept else "" for i, text in enumerate(self.columns)]
        return replace(self, columns=columns)

    def within(self, rows: range) -> "Sheet":
        before, after = rows.start, len(self.lines) - rows.stop
        columns = [text.split("\n", before)[-1].rsplit("\n", after)[0] for text in self.columns]
        return replace(self, lines=self.lines[rows.start : rows.stop], columns=columns)

    def cells(self, column: int) -> list[str]:
        return self.columns[column].split("\n")

    def numbers(self, column: int) -> NDArray[np.float64]:
        """The column's values, with NaN for a cell that is not a finite number."""
        text, percent = numerals.without_percent(numerals.in_usual_signs(self.columns[column]))
        try:
            mark = numerals.decimal_mark(text, lambda: self._marks_shown, self.delimiter)
        except numerals.Ambiguity as error:
            raise InputError(f"{self.place(error.row, column)}: {error}") from None
        values = numerals.to_numbers(text, mark)
        return numerals.as_fractions(values, percent) if percent else values

    @property
    def decimal_mark(self) -> str:
        """To write a further column with."""
        return "," if self.delimiter == ";" and "." not in self._marks_shown else "."

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, row {self.lines[row]}, column {self.header[column]}"

    @cached_property
    def _marks_shown(self) -> set[str]:
        return {mark for text in self.columns for mark in numerals.marks_shown(text)}


def ends_in_total(columns: Collection[NDArray[np.float64]]) -> bool:
    """Whether the last row is a spreadsheet's line of sums, and no data."""
    return all(
        len(x) > 3 and np.isclose(x[-1], np.nansum(x[:-1]), rtol=1e-4, atol=0) for x in columns
    )


def read_sheet(
    path: Path, landmark: str, max_rows: int, sheet: str | None = None, keep_empty: bool = False
) -> Sheet:
    """Read a file whose header is known by the column `landmark`.

    Of a workbook, the `sheet` is by default the first that has that column.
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
    if is_workbook(path):
        return _sheet_with(landmark, path, sheet)
    if sheet is not None:
        raise InputError(f"{path} is no workbook, so it has no sheet {sheet}.")
    text = read_text(path, landmark).rstrip("\x1a")
    many = text.count("\n") > max_rows + _BLANK_ALLOWANCE
    if many and _rows_at_most(text) > max_rows + _HEADER_WITHIN:
        raise _too_long(path, max_rows)
    try:
        return text, _find_header(text, landmark, path, _DELIMITERS)
    except InputError:
        tabbed = with_tabs(text, lambda title: _key(title) == _key(landmark), path)
        if tabbed is None:
            raise
        return tabbed, _find_header(tabbed, landmark, path, "\t")


def _sheet_with(landmark: str, path: Path, wanted: str | None) -> tuple[str, "_Reading"]:
    """A sheet of notes may name the column too, so one with numbers under its header wins."""
    faults, worded = [], []
    for text in sheet_texts(path, wanted):
        try:
            header = _find_header(text, landmark, path, "\t")
        except InputError as fault:
            faults.append((not text.strip(), fault))
            continue
        below = itertools.islice(_lines(text), header.lines, header.lines + _HEADER_WITHIN)
        if any(numerals.is_numeral(cell.strip()) for line in below for cell in line.split("\t")):
            return text, header
        worded.append((text, header))
    if worded:
        return worded[0]
    raise min(faults, key=lambda each: each[0])[1]


def _too_long(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path} has more than {max_rows:,} rows, which is the limit.")


def _rows_at_most(text: str) -> int:
    return re.subn(r"(?m)^[ \t,;|]*+\S.*", "", text)[1]


def _key(title: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title)).casefold() or title


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


class _Reading(NamedTuple):
    """A line, as one delimiter splits it."""

    delimiter: str
    cells: list[str]
    lines: int
    """Up to its end."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def _find_header(text: str, landmark: str, path: Path, delimiters: str) -> _Reading:
    """The row with `landmark`. A title may name it too, so a fuller row wins until data begins."""
    opening = [line[:100_000] for line in itertools.islice(_lines(text), _HEADER_WITHIN)]
    header: _Reading | None = None
    worded: list[str] = []
    for start in range(len(opening)):
        readings = sorted(
            _readings(opening, start, delimiters), key=lambda reading: -len(reading.filled)
        )
        cells = readings[0].filled if readings else []
        numbers = sum(not re.search(r"[^\W\deE]", cell) for cell in cells)
        if header and numbers > 1:
            break
        worded = max(worded, [] if numbers else cells, key=len)
        for reading in readings:
            fuller = header is None or len(reading.filled) > len(header.filled)
            if fuller and _key(landmark) in map(_key, reading.cells):
                header = reading
    if header:
        return header
    if not text.strip():
        raise InputError(f"{path} is empty.")
    raise _no_column(path, landmark, worded[0].lstrip("#").split() if len(worded) == 1 else worded)


def _readings(lines: list[str], start: int, delimiters: str) -> Iterator[_Reading]:
    for delimiter in delimiters:
        # A title may hold a stray quote, so each line gets a reader of its own.
        reader = csv.reader(lines[start : start + 3], delimiter=delimiter, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            cells = [" ".join(cell.split()) for cell in next(reader)]
            cells[:1] = [re.sub(r"^# (?=\S)", "", cell) for cell in cells[:1]]
            yield _Reading(delimiter, cells, start + reader.line_num)


def _no_column(path: Path, name: str, titles: list[str]) -> InputError:
    advice = suggestion(name, filter(None, titles)) if any(titles) else "add a header row"
    return InputError(f"{path} has no column {name}; {shorten(advice, 300)}")


def _rows(
    text: str, delimiter: str, start: int, width: int, path: Path, keep_empty: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number and exactly `width` cells. A comment is none.

    An empty one counts only with `keep_empty`, between others, and if it is more than a blank line.
    """
    empty: list[tuple[int, list[str]]] = []
    if '" ' in text:
        text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text)
    body: Iterator[str] = itertools.islice(_lines(text), start, None)
    if "\n#" in text:
        # Unless it has the cells of a row, as with "#12,0.5" or "# of runs,4".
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
    """Two lone quotes, such as ditto marks, make one cell of all the rows between them."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(2, width - 1) for line in later_lines)
