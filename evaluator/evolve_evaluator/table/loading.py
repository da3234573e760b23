"""From a file to named columns of numbers, with a notice for all that is left out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.columns import Column
from evolve_evaluator.files.sheets import Sheet, ends_in_total, read_sheet
from evolve_evaluator.formula import Array
from evolve_evaluator.formula.parsing import is_legal_name
from evolve_evaluator.table.choosing import Input, choose_inputs, count_of, is_constant, is_text
from evolve_evaluator.table.settings import TableSettings

MAX_ROWS = 5_000_000
MIN_ROWS = 5


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    """Where each variable comes from."""
    inputs: dict[str, Array]
    target: Array
    weights: Array | None
    """The factor on each row's error: one over its error bar, or the root of its weight."""
    has_error_bars: bool
    notices: list[str]


def load_table(path: Path, settings: TableSettings) -> Table:
    sheet = read_sheet(path, str(settings.target), MAX_ROWS, settings.sheet)
    notices: list[str] = []
    roles = _roles(sheet, settings)
    inputs = choose_inputs(sheet, settings, roles, notices)
    if not inputs:
        raise InputError(
            f"{path} has no column of varying numbers to predict {settings.target} from. "
            + " ".join(notices)
        )
    names = legal_names([each.column.stem for each in inputs])
    table = _table(sheet, settings, dict(zip(names, inputs, strict=True)), notices, MIN_ROWS)
    if is_constant(table.target):
        raise InputError(
            f"{path}: {settings.target} is the same in every row, so there is nothing to find."
        )
    return table


def load_test_table(path: Path, settings: TableSettings, columns: Mapping[str, Column]) -> Table:
    """The same columns from another file. A workbook's sheet is found by the target's name."""
    sheet = read_sheet(path, str(settings.target), MAX_ROWS)
    titles = dict.fromkeys([str(settings.target), *(each.title for each in columns.values())])
    indices = {title: sheet.require(title) for title in titles}
    if len(set(indices.values())) < len(titles):
        raise InputError(f"{path} must have all of the columns {', '.join(titles)}.")
    inputs = {
        name: Input(each, indices[each.title], each.values(sheet, indices[each.title]))
        for name, each in columns.items()
    }
    return _table(sheet, settings, inputs, [], 1)


def _roles(sheet: Sheet, settings: TableSettings) -> dict[int, Array]:
    """The target; and then its error bars or weights, if it has any."""
    roles = {}
    for title in filter(None, (settings.target, settings.sigma, settings.weights)):
        if (index := sheet.require(title)) in roles:
            raise InputError(f"The column {title} is the target, and has another role.")
        roles[index] = values = sheet.numbers(index)
        if is_text(sheet, index, values):
            what = "the target" if len(roles) == 1 else "it"
            raise InputError(f"{sheet.place(0, index)}: {what} must hold numbers.")
    return roles


def _table(
    sheet: Sheet, settings: TableSettings, inputs: dict[str, Input], notices: list[str], needed: int
) -> Table:
    roles = _roles(sheet, settings)
    rows = _data_rows(sheet, roles, inputs.values(), notices)
    (goal, target), *others = roles.items()
    weights = None
    if settings.loss == "relative":
        _refuse(sheet, goal, rows & (target == 0), "a relative error needs a target other than 0")
    for index, values in others:
        if settings.sigma:
            _refuse(sheet, index, rows & (values <= 0), "an error bar must be positive")
        _refuse(sheet, index, rows & (values < 0), "a weight must not be negative")
        rows &= values > 0
        weights = 1 / values[rows] if settings.sigma else np.sqrt(values[rows])
    if rows.sum() < needed:
        raise InputError(
            f"{sheet.path} has {count_of(rows.sum(), 'whole row')}; it needs {needed}. "
            + " ".join(notices)
        )
    return Table(
        {name: each.column for name, each in inputs.items()},
        {name: each.values if rows.all() else each.values[rows] for name, each in inputs.items()},
        target[rows],
        weights,
        bool(settings.sigma),
        [f"{sheet.path.name}: {notice}" for notice in notices],
    )


def _refuse(sheet: Sheet, column: int, bad: NDArray[np.bool_], cause: str) -> None:
    if bad.any():
        raise InputError(f"{sheet.place(int(bad.argmax()), column)}: {cause}.")


def _data_rows(
    sheet: Sheet, roles: Mapping[int, Array], inputs: Collection[Input], notices: list[str]
) -> NDArray[np.bool_]:
    """Marks those that are neither a line of sums nor have a gap."""
    gaps = {index: np.isnan(values) for index, values in roles.items()}
    gaps |= {each.place: np.isnan(each.values) for each in inputs}
    rows = np.ones(len(sheet.lines), bool)
    summable = [each.values for each in inputs if not each.column.categories]
    if ends_in_total([next(iter(roles.values())), *summable]):
        notices.append(f"left out row {sheet.lines[-1]}, which holds the sums.")
        rows[-1] = False
    broken = rows & np.logical_or.reduce(list(gaps.values()))
    if broken.any():
        worst = max(gaps, key=lambda column: gaps[column].sum())
        notices.append(
            f"left out {count_of(broken.sum(), 'row')} with gaps, "
            f"such as row {sheet.lines[gaps[worst].argmax()]} in column {sheet.header[worst]}."
        )
    return np.asarray(rows & ~broken)


def legal_names(titles: Collection[str]) -> list[str]:
    names: list[str] = []
    for title in titles:
        stem = title
        if not is_legal_name(title):
            stem = "".join(c if f"x{c}".isidentifier() and c.isalnum() else " " for c in title)
            stem = "_".join(stem.split())[:40] or "x"
            stem = next(filter(is_legal_name, (stem, f"{stem}_")), f"x_{stem}")
        name, number = stem, 1
        while name in names or (name != title and name in titles):
            number += 1
            name = f"{stem}_{number}"
        names.append(name)
    return names
