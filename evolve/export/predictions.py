"""A run's formula applied to the rows of another table."""

import itertools
import json
import logging
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evolve.export.cells import csv_line, escape_for_spreadsheet
from evolve.results.reading import RunDetails, read_lineage, read_run
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.columns import GAP, Column
from evolve_evaluator.files.margins import data_span
from evolve_evaluator.files.numerals import is_numeral
from evolve_evaluator.files.sheets import Sheet, read_sheet
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import Array, parse
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import variables
from evolve_evaluator.table.loading import MAX_ROWS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Predictions:
    """Predictions are a formula's values for the rows of a sheet, with `None` where it has none."""

    sheet: Sheet
    values: list[float | None]

    def as_json(self) -> Iterator[str]:
        """Yield the values alone, as one JSON object."""
        yield json.dumps({"predicted": self.values}) + "\n"

    def as_csv(self) -> Iterator[str]:
        """Yield the table as lines of CSV, with the predictions in a new last column.

        The delimiter is a semicolon if the file's was, or else a comma. The predictions are written
        with the file's decimal mark.
        """
        sheet, delimiter = self.sheet, ";" if self.sheet.delimiter == ";" else ","
        names = itertools.chain(["predicted"], (f"predicted_{n}" for n in itertools.count(2)))
        name = next(name for name in names if name not in map(str.casefold, sheet.header))
        yield csv_line([*map(escape_for_spreadsheet, sheet.header), name], delimiter)
        columns, mark = map(sheet.cells, range(len(sheet.header))), sheet.decimal_mark
        for value, *cells in zip(self.values, *columns, strict=True):
            safe = [
                cell if is_numeral(cell) or cell == "-" else escape_for_spreadsheet(cell)
                for cell in cells
            ]
            yield csv_line(
                [*safe, "" if value is None else repr(value).replace(".", mark)], delimiter
            )


def predictions(
    path: Path, sheet_name: str | None, run: Path | None, id: int | None
) -> Predictions:
    """Compute a run's formula, by default its best, for each row of the table in `path`."""
    details = read_run(run)
    record = details.run.best if id is None else read_lineage(details.run.folder, id).steps[-1]
    if record.formula is None or record.nodes is None:
        raise InputError(f"Candidate {record.id} of {details.run.folder} is not a formula.")
    tree, known = parse(record.formula, details.formula_summary.variables), _columns(details)
    used = {name: column for name, column in known.items() if name in variables(tree)}
    landmark = next(iter((used or known).values())).title
    whole = read_sheet(path, landmark, MAX_ROWS, sheet_name, keep_empty=True)
    span = data_span(whole)
    sheet, table = whole.within(span), details.config.table
    titles = {table.target, table.sigma, table.weights, *(each.title for each in known.values())}
    inputs = {name: _values(sheet, column, titles) for name, column in used.items()}
    with np.errstate(all="ignore"):
        # Adding 0*x gives NaN in each row with a missing input, even if the formula has x**0.
        values = raw_values(tree, inputs) + sum((0 * x for x in inputs.values()), 0 * sheet.lines)
    if (missing := ~np.isfinite(values)).any():
        log.warning(
            "No value for %d of %d rows, such as row %d: an input has a gap there, or the formula "
            "is undefined.",
            *(missing.sum(), len(values), sheet.lines[missing.argmax()]),
        )
    for name in filter(details.formula_summary.extents.get, inputs):
        _warn_if_far_outside(inputs[name], details.formula_summary.extents[name], used[name].title)
    found = [x if math.isfinite(x) else None for x in values.tolist()]
    return Predictions(whole, [None] * span.start + found + [None] * (len(whole.lines) - span.stop))


def _warn_if_far_outside(values: Array, fitted: tuple[float, float], title: str) -> None:
    low, high = fitted
    if (far := np.maximum(low - values, values - high) > high - low).any():
        log.warning(
            "The formula was fitted for %s from %g to %g, and here it is %g. Is the unit the same?",
            *(title, low, high, values[far.argmax()]),
        )


def _columns(details: RunDetails) -> dict[str, Column]:
    """Return, for each of the run's variables, the column of a file from which to read it.

    A run on a table stores these columns. An older run does not, so the titles are taken from the
    variables' descriptions, such as `the column "mass"`. For any other problem, a column's title is
    the variable's name.
    """
    summary, is_table = details.formula_summary, details.config.problem == "table"
    return summary.columns or {
        name: Column(meaning.removeprefix('the column "')[:-1] if is_table else name)
        for name, meaning in summary.variables.items()
    }


def _values(sheet: Sheet, column: Column, titles: Collection[str | None]) -> Array:
    """Read a variable's values from its column, with NaN for missing values.

    The title need not match exactly, so `mass` finds `Mass`. That is refused if `Mass` is itself
    among `titles`, the columns that the run knows. A cell that is no number is refused too.
    """
    index = sheet.require(column.title)
    if (found := sheet.header[index]) != column.title and found in titles:
        raise InputError(f"{sheet.path} has no column {column.title}; {found} is another one.")
    values, cells = column.values(sheet, index), sheet.cells(index)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if not GAP.fullmatch(cells[row]):
            raise InputError(
                f"{sheet.place(row, index)}: {shorten(cells[row], 40)!r} is no number."
            )
    return values
