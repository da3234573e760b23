"""This module chooses which of a table's columns become inputs, and tells the user why."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.columns import GAP, Column, categories_in, indicators
from evolve_evaluator.files.sheets import Sheet
from evolve_evaluator.files.text import count_of, shorten
from evolve_evaluator.formula import Array
from evolve_evaluator.table.settings import TableSettings

_FEW_CATEGORIES = 8
"""A text column with more categories than this is an input only if the user asks for it."""
_MOST_CATEGORIES = 50
"""A text column with more categories than this is never an input."""
_MANY_GAPS = 0.2
"""A column with a larger share of gaps is an input only if the user asks for it."""
_IDENTIFIER = re.compile(r"(?i)#|no\.?|nr\.?|index|row|(?:.*[\W_])?id|(?-i:.*[a-z]I[Dd])")
_ERROR_WORD = r"(?:err|errors?|sigma|std|stdev|sd|se|sem|unc|uncertainty|σ)"
_HOW_TO_INCLUDE = "To use one, list it in --inputs."


class Input(NamedTuple):
    """An Input holds one variable's values, and the column of the sheet that they come from."""

    column: Column
    column_index: int
    values: Array


def choose_inputs(
    sheet: Sheet, settings: TableSettings, taken: Collection[int], notices: list[str]
) -> list[Input]:
    """Choose the columns to use as input variables, and return the inputs in the file's order.

    `taken` holds the indices of the target and of its weights or error bars, which cannot be
    inputs. Lines are added to `notices` on columns that are left out or may be misunderstood.
    """
    asked = _indices(sheet, settings.inputs)
    excluded = _indices(sheet, settings.exclude)
    if twice := asked & {*taken, *excluded}:
        role = "excluded" if min(twice) in excluded else "the target, or weighs it"
        raise InputError(f"The column {sheet.header[min(twice)]} cannot be an input: it is {role}.")
    inputs: list[Input] = []
    left_out: dict[str, list[str]] = defaultdict(list)
    for index in sorted(asked or set(range(len(sheet.header))) - {*taken, *excluded}):
        title = sheet.header[index]
        if not (title or sheet.columns[index].strip()):
            continue
        found = _inputs_in(sheet, index, bool(asked)) if title else "unnamed"
        if isinstance(found, str) and asked:
            what = f"{title} is a {found} column" if title else f"column {index + 1} has no title"
            raise InputError(f"{sheet.path}: {what}, and cannot be an input.")
        if isinstance(found, str):
            left_out[found].append(title or f"column {index + 1}")
        elif not asked and (gaps := np.isnan(found[0].values).mean()) > _MANY_GAPS:
            notices.append(f"left out {title}, which has {gaps:.0%} gaps. {_HOW_TO_INCLUDE}")
        else:
            inputs += found
            notices += _remarks(found[0].column, str(settings.target), bool(asked))
    for kind, titles in left_out.items():
        hint = f" {_HOW_TO_INCLUDE}" if kind in ("text", "identifier") else ""
        notices.append(
            f"left out {count_of(len(titles), f'{kind} column')}: "
            f"{shorten(', '.join(titles), 200)}.{hint}"
        )
    return inputs


def _indices(sheet: Sheet, titles: Sequence[str]) -> set[int]:
    """Return the indices of the columns with these titles.

    The user's list was split at commas, which also splits a title such as "length, cm". So a title
    that matches no column is joined to the next title and tried again.
    """
    found = set()
    rest = list(titles)
    while rest:
        title = rest.pop(0)
        exact = {index for index, each in enumerate(sheet.header) if each == title}
        unknown = not exact and sheet.find(title) is None
        if unknown and rest and sheet.find(f"{title},{rest[0]}") is not None:
            title += f",{rest.pop(0)}"
        found |= exact or {sheet.require(title)}
    return found


def _inputs_in(sheet: Sheet, index: int, asked: bool) -> list[Input] | str:
    """Return the input variables made from a column, or else a word for why it is unusable.

    The word is "constant", "identifier" or "text". If the user `asked` for the column by name, it
    may be an identifier and may have more categories.
    """
    title = sheet.header[index]
    values = sheet.numbers(index)
    if not is_text(sheet, index, values):
        if is_constant(values):
            return "constant"
        if not asked and _IDENTIFIER.fullmatch(title) and _are_serial_numbers(values):
            return "identifier"
        return [Input(Column(title), index, values)]
    categories = categories_in(sheet, index)
    if len(categories) < 2:
        return "constant"
    most = _MOST_CATEGORIES if asked else min(_FEW_CATEGORIES, len(values) / 3)
    if len(categories) > most:
        return "text"
    return [Input(each, index, each.values(sheet, index)) for each in indicators(title, categories)]


def _are_serial_numbers(values: Array) -> bool:
    """Tell whether the values are whole numbers that all differ."""
    present = values[~np.isnan(values)]
    return bool((present % 1 == 0).all()) and len(np.unique(present)) == len(present)


def _remarks(column: Column, target: str, asked: bool) -> list[str]:
    """Return notices for the user on an input column that may have been misunderstood.

    That is a column read as categories, or one whose title suggests the target's error bar. There
    are no notices if the user `asked` for the column by name.
    """
    if asked:
        return []
    if column.is_boolean:
        return [f"took {column.title} as 1 for {column.category}. To leave it out, use --exclude."]
    if column.categories:
        listed = shorten(", ".join(column.categories), 100)
        return [f"took {column.title} for categories: {listed}. To leave it out, use --exclude."]
    own = _bare_title(column.title)
    name = re.escape(_bare_title(target))
    if re.fullmatch(rf"(?i)(?:{name})?{_ERROR_WORD}|(?:{_ERROR_WORD}|d|delta|δ|e){name}", own):
        return [f"{column.title} looks like the error of {target}. If it is, give it as --sigma."]
    return []


def _bare_title(title: str) -> str:
    """Return the letters and digits of a title, without any unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*", "", title))


def is_text(sheet: Sheet, column: int, values: Array) -> bool:
    """Tell whether a column has more words than numbers. A few words among numbers are gaps."""
    non_numbers = int(np.isnan(values).sum())
    if non_numbers == 0:
        return False
    words = non_numbers - len(GAP.findall(sheet.columns[column]))
    return words > len(values) - non_numbers


def is_constant(values: Array) -> bool:
    """Tell whether the values, gaps aside, are all the same or there are none."""
    present = values[~np.isnan(values)]
    return not present.size or present.min() == present.max()
