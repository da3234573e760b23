"""This module reads and applies search-and-replace edits, allowing for what models get wrong."""

import difflib
import itertools
import re
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from evolve_evaluator.files.text import abridge

_OPENS = re.compile(r"\s*(?:`{3,}\w*\s*)?<{5,9} ?SEARCH\b.*")
_DIVIDES = re.compile(r"\s*={5,9}\s*")
_CLOSES = re.compile(r"\s*>{5,9} ?REPLACE\b.*")
_FENCE = re.compile(r"\s*`{3,}[\w+#-]*\s*")
# Thai, Chinese and Japanese put no spaces between words, so a match may end anywhere in them.
_LETTER = r"[^\W\u0e00-\u0eff\u3000-\u9fff]"
_INSIDE_A_WORD = re.compile(
    rf"""(?<={_LETTER}) (?<!\\[nt]) (?={_LETTER})  # max_|steps and 10|0, but not \n|steps
    | (?<=\d) (?=\.(?:[eE][-+]?)?\d)               # 1|.5
    | (?<=\.) (?<!\.\.) (?=\d)                     # 1.|5, but not the range 1..|5
    | (?<=\d\.) (?=[eE][-+]?\d)                    # 1.|e5
    | (?<=[\d.][eE]) (?=[-+]\d)                    # 1e|-5
    | (?<=[\d.][eE][-+]) (?=\d)                    # 1e-|5
    """,
    re.VERBOSE,
)
_LINES_COMPARED = 5000
_CHARACTERS_COMPARED = 300
_PLACES_LISTED = 5
_LONGEST_EXCERPT = 2000
_NO_SHIFT = ("", "")
_MOST_CHARACTERS_SEARCHED = 50_000_000
"""This allows a thousand edits to a program of the default size limit, and bounds their time."""
_MOST_LINES_MATCHED = 200_000
"""This bounds the time of one long search whose first line stands in very many places."""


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
            edits.append(Edit(*sides))
            sides = []
        elif sides:
            sides[-1].append(line)
    if sides:
        raise EditError(f"edit {len(edits) + 1} has no line >>>>>>> REPLACE, so none was applied")
    return edits


def apply_edits(text: str, edits: Sequence[Edit], is_prose: bool) -> str:
    """Apply the edits to a text in turn, or raise `EditError` if any of them does not fit."""
    lines = text.split("\n")
    searched = 0
    for number, edit in enumerate(edits, 1):
        searched += len(lines) + sum(map(len, lines))
        if searched > _MOST_CHARACTERS_SEARCHED:
            raise EditError("no edit was applied, since there are too many. Give fewer.")
        unwrapped = _without_stray_fences(edit, lines, is_prose)
        try:
            lines = _apply_edit(lines, _without_blank_ends(unwrapped))
        except EditError as error:
            raise EditError(
                f"no edit was applied, since the SEARCH of edit {number} {error}"
            ) from None
    return "\n".join(lines)


def _without_stray_fences(edit: Edit, lines: list[str], is_prose: bool) -> Edit:
    """Drop the code fences around an edit's two parts, unless they belong to the program."""
    if _is_fenced(edit.search):
        belong = "\n".join(map(str.strip, edit.search)) in "\n".join(map(str.strip, lines))
    else:
        belong = is_prose
    if belong:
        return edit
    return Edit(*(side[1:-1] if _is_fenced(side) else side for side in edit))


def _is_fenced(lines: list[str]) -> bool:
    """Return whether the first and the last of the lines are those of a code fence."""
    return len(lines) > 1 and all(_FENCE.fullmatch(lines[end]) for end in (0, -1))


def _without_blank_ends(edit: Edit) -> Edit:
    """Drop the blank lines at the ends of an edit's search, which are often not the program's."""
    search, replace = deque(edit.search), deque(edit.replace)
    for end in (0, -1):
        while search and not search[end].strip():
            del search[end]
            if replace and not replace[end].strip():
                del replace[end]
    return Edit(list(search), list(replace))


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
    if len(starts) * count > _MOST_LINES_MATCHED:
        raise EditError(f"could start in {len(starts)} places. Start it with a rarer line.")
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
    return _apply_inside_lines(lines, edit)


def _apply_inside_lines(lines: list[str], edit: Edit) -> list[str]:
    """Apply an edit whose search may start or end inside a line, but not in a word or a number."""
    whole = "\n".join(lines)
    part = "\n".join(edit.search).strip()
    pieces = whole.split(part)
    ends = itertools.accumulate(len(piece) + len(part) for piece in pieces[:-1])
    spans = [(end - len(part), end) for end in ends]
    matches = [span for span in spans if not any(_INSIDE_A_WORD.match(whole, at) for at in span)]
    if len(matches) > 1:
        raise EditError(f"matches {len(matches)} places. Give it whole lines.")
    if matches:
        ((start, end),) = matches
        return (whole[:start] + "\n".join(edit.replace).strip() + whole[end:]).split("\n")
    cause = "is not in the program"
    if spans:
        cause += ", except as part of a longer word or number. Give it whole lines"
    raise EditError(f"{cause}. The nearest lines are:\n{_nearest_lines(lines, edit.search)}")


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
