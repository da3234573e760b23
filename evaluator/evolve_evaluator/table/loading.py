"""From a CSV file to named columns of numbers, with a notice for all that is left out."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.sheets import Sheet, ends_in_total, read_sheet
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import Array
from evolve_evaluator.formula.parsing import is_legal_name

MAX_ROWS = 5_000_000
MIN_ROWS = 10
_GAP = re.compile(r"(?im)^(?:|na|n/a|#n/a|nan|null|none|[-–?.]|[-+]?inf)$")


@dataclass(frozen=True)
class Table:
    titles: dict[str, str]
    """Each variable's column in the file."""
    inputs: dict[str, Array]
    target: Array
    notices: list[str]


def load_table(path: Path, target: str) -> Table:
    sheet = read_sheet(path, target, MAX_ROWS)
    goal = sheet.require(target)
    numbers = {goal: sheet.numbers(goal)}
    if _is_text(sheet, goal, numbers[goal]):
        raise InputError(f"{sheet.place(0, goal)}: the target must hold numbers.")
    left_out: dict[str, list[str]] = {"text": [], "constant": [], "unnamed": []}
    for column, title in enumerate(sheet.header):
        if column == goal or not (title or sheet.columns[column].strip()):
            continue
        values = sheet.numbers(column)
        if not title:
            left_out["unnamed"].append(f"column {column + 1}")
        elif _is_text(sheet, column, values):
            left_out["text"].append(title)
        elif _is_constant(values):
            left_out["constant"].append(title)
        else:
            numbers[column] = values
    notices = [
        f"{path.name}: left out {_count(len(titles), f'{kind} column')}: "
        f"{shorten(', '.join(titles), 200)}."
        for kind, titles in left_out.items()
        if titles
    ]
    numbers = _data_rows(sheet, numbers, notices, MIN_ROWS)
    values = numbers.pop(goal)
    if _is_constant(values):
        raise InputError(f"{path}: {target} is the same in every row, so there is nothing to find.")
    if not numbers:
        raise InputError(f"{path} has no column of varying numbers to predict {target} from.")
    names = _legal_names([sheet.header[column] for column in numbers])
    titles = {name: sheet.header[column] for name, column in zip(names, numbers, strict=True)}
    return Table(titles, dict(zip(names, numbers.values(), strict=True)), values, notices)


def load_test_table(path: Path, target: str, titles: Mapping[str, str]) -> Table:
    """The same columns from another file."""
    sheet = read_sheet(path, target, MAX_ROWS)
    columns = [sheet.require(title) for title in (target, *titles.values())]
    if len(set(columns)) < len(columns):
        raise InputError(
            f"{path} must have all of the columns {', '.join([target, *titles.values()])}."
        )
    notices: list[str] = []
    numbers = _data_rows(sheet, {c: sheet.numbers(c) for c in columns}, notices, 1)
    values, *inputs = (numbers[column] for column in columns)
    return Table(dict(titles), dict(zip(titles, inputs, strict=True)), values, notices)


def _is_text(sheet: Sheet, column: int, values: Array) -> bool:
    """Whether it has more words than numbers. A few words among numbers are gaps."""
    others = int(np.isnan(values).sum())
    words = others and others - len(_GAP.findall(sheet.columns[column]))
    return words > len(values) - others


def _is_constant(values: Array) -> bool:
    present = values[~np.isnan(values)]
    return not present.size or present.min() == present.max()


def _data_rows(
    sheet: Sheet, numbers: dict[int, Array], notices: list[str], needed: int
) -> dict[int, Array]:
    if ends_in_total(numbers.values()):
        notices.append(f"{sheet.path.name}: left out row {sheet.lines[-1]}, which holds the sums.")
        numbers = {column: values[:-1] for column, values in numbers.items()}
    gaps = {column: np.isnan(values) for column, values in numbers.items()}
    whole = ~np.logical_or.reduce(list(gaps.values()))
    worst = max(gaps, key=lambda column: gaps[column].sum())
    if whole.sum() < needed:
        cause = f" Column {sheet.header[worst]} has the most gaps." if not whole.all() else ""
        raise InputError(
            f"{sheet.path} has {_count(whole.sum(), 'whole row')}; it needs {needed}.{cause}"
        )
    if whole.all():
        return numbers
    notices.append(
        f"{sheet.path.name}: left out {_count((~whole).sum(), 'row')} with gaps, "
        f"such as row {sheet.lines[gaps[worst].argmax()]} in column {sheet.header[worst]}."
    )
    return {column: values[whole] for column, values in numbers.items()}


def _legal_names(titles: Collection[str]) -> list[str]:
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


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
