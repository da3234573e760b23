"""This module reads and applies search-and-replace edits, allowing for what models get wrong."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from evolve_evaluator.files.text import abridge

_OPENS = re.compile(r"\s*(?:`{3,}\w*\s*)?<{5,9} ?SEARCH\b.*")
_DIVIDES = re.compile(r"\s*={5,9}\s*")
_CLOSES = re.compile(r"\s*>{5,9} ?REPLACE\b.*")
_FENCE = re.compile(r"\s*`{3,}[\w+#-]*\s*")
_LINES_COMPARED = 5000
_CHARACTERS_COMPARED = 300
_PLACES_LISTED = 5
_LONGEST_EXCERPT = 2000
_NO_SHIFT = ("", "")


class EditError(ValueError):
    """An EditError says why a reply gave no program, in words for the model."""


class Edit(NamedTuple):
    """An Edit holds the lines to search for in a program, and the lines to put in their place."""

    search: list[str]
    replace: list[str]


def read_edits(reply: str) -> list[Edit]:
    """Return the SEARCH/REPLACE edits in a reply, or raise `EditError` if one is incomplete."""
    edits: list[Edit] = []
    sides: list[list[str]] = []
    for line in reply.split("\n"):
        if _OPENS.fullmatch(line):
            if sides:
                break
            sides = [[]]
        elif len(sides) == 1 and _DIVIDES.fullmatch(line):
            sides.append([])
        elif sides and _CLOSES.fullmatch(line):
            if len(sides) == 1:
                raise EditError(f"edit {len(edits) + 1} has no line ======= between its two parts")
            edits.append(Edit(*map(_without_fence, sides)))
            sides = []
        elif sides:
            sides[-1].append(line)
    if sides:
        raise EditError(f"edit {len(edits) + 1} has no line >>>>>>> REPLACE, so none was applied")
    return edits


def _without_fence(lines: list[str]) -> list[str]:
    """Return the lines without the code fence around them, if they have one."""
    fenced = len(lines) > 1 and _FENCE.fullmatch(lines[0]) and _FENCE.fullmatch(lines[-1])
    return lines[1:-1] if fenced else lines


def apply_edits(text: str, edits: Sequence[Edit]) -> str:
    """Apply the edits to a text in turn, or raise `EditError` if any of them does not fit."""
    lines = text.split("\n")
    for number, edit in enumerate(edits, 1):
        try:
            lines = _apply_edit(lines, _without_blank_ends(edit))
        except EditError as error:
            raise EditError(
                f"no edit was applied, since the SEARCH of edit {number} {error}"
            ) from None
    return "\n".join(lines)


def _without_blank_ends(edit: Edit) -> Edit:
    """Drop the blank lines at the ends of an edit's search, which are often not the program's."""
    search, replace = list(edit.search), list(edit.replace)
    for end in (0, -1):
        while search and not search[end].strip():
            del search[end]
            if replace and not replace[end].strip():
                del replace[end]
    return Edit(search, replace)


def _apply_edit(lines: list[str], edit: Edit) -> list[str]:
    """Apply one edit at the only place that it matches, or raise `EditError`.

    An exact match is tried first, then one at another indentation, then one inside lines.
    """
    search, replace = edit
    if not search:
        raise EditError("is empty")
    first = search[0].strip()
    count = len(search)
    starts = [n for n in range(len(lines) - count + 1) if lines[n].strip() == first]
    shifts = {n: _indentation_shift(search, lines[n : n + count]) for n in starts}
    exact = [n for n in starts if shifts[n] == _NO_SHIFT]
    matches = exact or [n for n in starts if shifts[n] is not None]
    if len(matches) > 1:
        places = ", ".join(str(n + 1) for n in matches[:_PLACES_LISTED])
        raise EditError(f"matches {len(matches)} places (lines {places}). Give it more lines.")
    if matches:
        (start,) = matches
        off, on = shifts[start] or _NO_SHIFT
        shifted = [_reindented(line, off, on) for line in replace]
        return lines[:start] + shifted + lines[start + count :]
    whole = "\n".join(lines)
    part = "\n".join(search).strip()
    if whole.count(part) > 1:
        raise EditError(f"matches {whole.count(part)} places. Give it whole lines.")
    if part in whole:
        return whole.replace(part, "\n".join(replace).strip()).split("\n")
    raise EditError(
        f"is not in the program. The nearest lines are:\n{_nearest_lines(lines, search)}"
    )


def _indentation_shift(search: list[str], found: list[str]) -> tuple[str, str] | None:
    """Return the indentation to take off `search`, and that to put on, to make it `found`.

    Return None if the two differ in more than that and trailing white space.
    """
    theirs, ours = indentation(search[0]), indentation(found[0])
    while theirs and ours and theirs[-1] == ours[-1]:
        theirs, ours = theirs[:-1], ours[:-1]
    shifted = (_reindented(line, theirs, ours).rstrip() for line in search)
    same = all(line == other.rstrip() for line, other in zip(shifted, found, strict=True))
    return (theirs, ours) if same else None


def indentation(line: str) -> str:
    """Return the white space with which a line starts."""
    return line[: len(line) - len(line.lstrip())]


def _reindented(line: str, off: str, on: str) -> str:
    """Replace the indentation `off` with `on`, unless the line is blank."""
    return on + line.removeprefix(off) if line.strip() else line


def _nearest_lines(lines: list[str], search: list[str]) -> str:
    """Return the program's lines around the best match for the longest line of `search`."""
    anchor = max(range(len(search)), key=lambda n: len(search[n].strip()))
    stripped = [line.strip()[:_CHARACTERS_COMPARED] for line in lines[:_LINES_COMPARED]]
    wanted = search[anchor].strip()[:_CHARACTERS_COMPARED]
    (closest,) = difflib.get_close_matches(wanted, stripped, 1, cutoff=0)
    start = max(0, stripped.index(closest) - anchor - 1)
    return abridge("\n".join(lines[start : start + len(search) + 2]), _LONGEST_EXCERPT)
