"""This module turns a file into named columns of numbers, with a notice for all it leaves out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.columns import Column
from evolve_evaluator.files.margins import data_span
from evolve_evaluator.files.sheets import Sheet, ends_in_total, read_sheet
from evolve_evaluator.files.text import count_of, shorten
from evolve_evaluator.formula import Array
from evolve_evaluator.formula.syntax.parsing import is_legal_name
from evolve_evaluator.table.choosing import Input, choose_inputs, is_constant, is_text
from evolve_evaluator.table.settings import TableSettings

MAX_ROWS = 5_000_000
MIN_ROWS = 5
_NEAR, _FAR = 2, 20
"""These are distances from the middle 80% of a column's values, in widths of that range."""
_LONGEST_NAME = 40
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


@dataclass(frozen=True)
class Table:
    """A Table holds the usable rows of a file as numbers, with notices on how it was read."""

    columns: dict[str, Column]
    """This says which column of the file each variable comes from."""
    inputs: dict[str, Array]
    target: Array
    weights: Array | None
    """Each row's error is multiplied by one over its error bar, or by the root of its weight."""
    has_error_bars: bool
    notices: list[str]


def load_table(path: Path, settings: TableSettings) -> Table:
    """Read the table to be fitted, choose its inputs, and give each a variable's name."""
    notices: list[str] = []
    sheet = read_sheet(path, str(settings.target), MAX_ROWS, settings.sheet)
    sheet = _without_margins(sheet, notices)
    roles = _target_and_weights(sheet, settings)
    inputs = choose_inputs(sheet, settings, roles, notices)
    if not inputs:
        raise InputError(
            f"{path} has no column of varying numbers to predict {settings.target} from. "
            + " ".join(notices)
        )
    given = {sheet.header[sheet.require(title)]: name for title, name in settings.names.items()}
    titled = [replace(c, title=given.get(c.title, c.title)) for c, _, _ in inputs]
    names = legal_names([column.stem for column in titled])
    table = _build_table(sheet, settings, dict(zip(names, inputs, strict=True)), notices, MIN_ROWS)
    if is_constant(table.target):
        raise InputError(
            f"{path}: {settings.target} is the same in every row, so there is nothing to find."
        )
    return table


def load_test_table(path: Path, settings: TableSettings, columns: Mapping[str, Column]) -> Table:
    """Read a table of test data, with the same `columns` as the table that is fitted.

    In a workbook, the sheet that has the target's column is used.
    """
    notices: list[str] = []
    sheet = _without_margins(read_sheet(path, str(settings.target), MAX_ROWS), notices)
    titles = dict.fromkeys([str(settings.target), *(each.title for each in columns.values())])
    indices = {title: sheet.require(title) for title in titles}
    if len(set(indices.values())) < len(titles):
        raise InputError(f"{path} must have all of the columns {', '.join(titles)}.")
    inputs = {
        name: Input(each, indices[each.title], each.values(sheet, indices[each.title]))
        for name, each in columns.items()
    }
    return _build_table(sheet, settings, inputs, notices, needed=1)


def _without_margins(sheet: Sheet, notices: list[str]) -> Sheet:
    """Drop a row of units at the top and rows of statistics at the foot, with a notice."""
    span = data_span(sheet)
    if span.start:
        notices.append(f"left out row {sheet.lines[0]}, which holds units or other words.")
    if foot_rows := len(sheet.lines) - span.stop:
        notices.append(
            f"left out {count_of(foot_rows, 'row')} of sums or statistics, "
            f"from row {sheet.lines[span.stop]} on."
        )
    return sheet.within(span)


def _target_and_weights(sheet: Sheet, settings: TableSettings) -> dict[int, Array]:
    """Return, by column index, the target and then its error bars or weights, if it has any."""
    roles = {}
    for title in filter(None, (settings.target, settings.sigma, settings.weights)):
        if (index := sheet.require(title)) in roles:
            raise InputError(f"The column {title} is the target, and has another role.")
        roles[index] = values = sheet.numbers(index)
        if is_text(sheet, index, values):
            what = "the target" if len(roles) == 1 else "it"
            row = int(np.isnan(values).argmax())
            cell = shorten(sheet.cells(index)[row], 40)
            raise InputError(f"{sheet.place(row, index)}: {what} must hold numbers, not {cell!r}.")
    return roles


def _build_table(
    sheet: Sheet, settings: TableSettings, inputs: dict[str, Input], notices: list[str], needed: int
) -> Table:
    """Check the target and its weights, and keep the usable rows: at least `needed` of them."""
    roles = _target_and_weights(sheet, settings)
    rows = _usable_rows(sheet, roles, inputs.values(), notices)
    (target_index, target), *others = roles.items()
    weights = None
    if settings.loss == "relative":
        _refuse_rows(
            sheet,
            target_index,
            rows & (target == 0),
            "a relative error needs a target other than 0",
        )
    for index, values in others:
        if settings.sigma:
            _refuse_rows(sheet, index, rows & (values <= 0), "an error bar must be positive")
        _refuse_rows(sheet, index, rows & (values < 0), "a weight must not be negative")
        rows &= values > 0
        weights = 1 / values[rows] if settings.sigma else np.sqrt(values[rows])
    if rows.sum() < needed:
        raise InputError(
            f"{sheet.path} has {count_of(rows.sum(), 'whole row')}; it needs {needed}. "
            + " ".join(notices)
        )
    if settings.loss != "relative" and (far := _outliers(target[rows])).any():
        row = np.flatnonzero(rows)[far.argmax()]
        notices.append(
            f"{settings.target} is far from all its other values in {count_of(far.sum(), 'row')}, "
            f"such as {target[row]:g} in row {sheet.lines[row]}. That outweighs the other rows, so "
            "empty the cell if it is no measurement."
        )
    return Table(
        {name: each.column for name, each in inputs.items()},
        {name: each.values if rows.all() else each.values[rows] for name, each in inputs.items()},
        target[rows],
        weights,
        bool(settings.sigma),
        [f"{sheet.path.name}: {notice}" for notice in notices],
    )


def _outliers(values: Array) -> NDArray[np.bool_]:
    """Mark the values that lie very far from the rest, such as a -999 that means "missing".

    If any value lies only moderately far out, the column just has a long tail, so nothing is
    marked.
    """
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    distance = np.maximum(low - values, values - high) / (high - low or np.inf)
    if ((distance > _NEAR) & (distance <= _FAR)).any():
        return np.zeros(len(values), bool)
    return np.asarray(distance > _FAR)


def _refuse_rows(sheet: Sheet, column: int, bad: NDArray[np.bool_], cause: str) -> None:
    """Raise an `InputError` that names the first `bad` row's cell, if any row is bad."""
    if bad.any():
        raise InputError(f"{sheet.place(int(bad.argmax()), column)}: {cause}.")


def _usable_rows(
    sheet: Sheet, roles: Mapping[int, Array], inputs: Collection[Input], notices: list[str]
) -> NDArray[np.bool_]:
    """Mark the rows that have no gap and are not a last line of sums."""
    gaps = {index: np.isnan(values) for index, values in roles.items()}
    gaps |= {each.column_index: np.isnan(each.values) for each in inputs}
    rows = np.ones(len(sheet.lines), bool)
    summable = [each.values for each in inputs if not each.column.categories]
    if ends_in_total([next(iter(roles.values())), *summable]):
        notices.append(f"left out row {sheet.lines[-1]}, which holds the sums.")
        rows[-1] = False
    broken = rows & np.logical_or.reduce(list(gaps.values()))
    if broken.any():
        worst = max(gaps, key=lambda column: gaps[column].sum())
        row = int(gaps[worst].argmax())
        cell = shorten(sheet.cells(worst)[row], 40)
        content = f", which holds {cell!r}" if cell else ""
        notices.append(
            f"left out {count_of(broken.sum(), 'row')} with gaps, such as row {sheet.lines[row]} "
            f"in column {sheet.header[worst]}{content}."
        )
    return np.asarray(rows & ~broken)


def legal_names(titles: Collection[str]) -> list[str]:
    """Turn column titles into distinct names that a formula can use as variables."""
    names: list[str] = []
    for title in titles:
        stem = title
        if not is_legal_name(title):
            # Keep the superscript of r² as a digit, but not that of a unit, as in "area (m²)".
            stem = normalize("NFKC", title) if title.isalnum() else title
            stem = stem.translate(_SUBSCRIPTS)
            stem = "".join(c if f"x{c}".isidentifier() and c.isalnum() else " " for c in stem)
            stem = "_".join(stem.split())[:_LONGEST_NAME] or "x"
            stem = next(filter(is_legal_name, (stem, f"{stem}_")), f"x_{stem}")
        name = stem
        number = 1
        while name in names or (name != title and name in titles):
            number += 1
            name = f"{stem}_{number}"
        names.append(name)
    return names
