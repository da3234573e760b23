"""Search-and-replace edits, applied with room for what models get wrong."""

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


class EditError(ValueError):
    """Why a reply gave no program, in words for the model."""


class Edit(NamedTuple):
    search: list[str]
    replace: list[str]


def read_edits(reply: str) -> list[Edit]:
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
            edits.append(Edit(*map(_bare, sides)))
            sides = []
        elif sides:
            sides[-1].append(line)
    if sides:
        raise EditError(f"edit {len(edits) + 1} has no line >>>>>>> REPLACE, so none was applied")
    return edits


def _bare(lines: list[str]) -> list[str]:
    """Without a code fence around them."""
    fenced = len(lines) > 1 and _FENCE.fullmatch(lines[0]) and _FENCE.fullmatch(lines[-1])
    return lines[1:-1] if fenced else lines


def apply_edits(text: str, edits: Sequence[Edit]) -> str:
    """All of them in turn, or none."""
    lines = text.split("\n")
    for number, edit in enumerate(edits, 1):
        try:
            lines = _applied(lines, _trimmed(edit))
        except EditError as error:
            raise EditError(
                f"no edit was applied, since the SEARCH of edit {number} {error}"
            ) from None
    return "\n".join(lines)


def _trimmed(edit: Edit) -> Edit:
    """Blank lines at the ends of a search are often not the program's."""
    search, replace = list(edit.search), list(edit.replace)
    for end in (0, -1):
        while search and not search[end].strip():
            del search[end]
            if replace and not replace[end].strip():
                del replace[end]
    return Edit(search, replace)


def _applied(lines: list[str], edit: Edit) -> list[str]:
    search, replace = edit
    if not search:
        raise EditError("is empty")
    first, count = search[0].strip(), len(search)
    starts = [n for n in range(len(lines) - count + 1) if lines[n].strip() == first]
    shifts = {n: _shift(search, lines[n : n + count]) for n in starts}
    matches = [n for n in starts if shifts[n] == ("", "")] or [n for n in starts if shifts[n]]
    if len(matches) > 1:
        places = ", ".join(str(n + 1) for n in matches[:5])
        raise EditError(f"matches {len(matches)} places (lines {places}). Give it more lines.")
    if matches:
        (start,) = matches
        shifted = [_reindented(line, *shifts[start] or ("", "")) for line in replace]
        return lines[:start] + shifted + lines[start + count :]
    whole, part = "\n".join(lines), "\n".join(search).strip()
    if whole.count(part) > 1:
        raise EditError(f"matches {whole.count(part)} places. Give it whole lines.")
    if part in whole:
        return whole.replace(part, "\n".join(replace).strip()).split("\n")
    raise EditError(f"is not in the program. The nearest lines are:\n{_nearest(lines, search)}")


def _shift(search: list[str], found: list[str]) -> tuple[str, str] | None:
    """The indentation to take off `search`, and that to put on, if it then equals `found`."""
    theirs, ours = indentation(search[0]), indentation(found[0])
    while theirs and ours and theirs[-1] == ours[-1]:
        theirs, ours = theirs[:-1], ours[:-1]
    shifted = (_reindented(line, theirs, ours).rstrip() for line in search)
    same = all(line == other.rstrip() for line, other in zip(shifted, found, strict=True))
    return (theirs, ours) if same else None


def indentation(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]


def _reindented(line: str, off: str, on: str) -> str:
    return on + line.removeprefix(off) if line.strip() else line


def _nearest(lines: list[str], search: list[str]) -> str:
    """Those around the best match for the longest line of `search`."""
    anchor = max(range(len(search)), key=lambda n: len(search[n].strip()))
    stripped = [line.strip()[:300] for line in lines[:_LINES_COMPARED]]
    (like,) = difflib.get_close_matches(search[anchor].strip()[:300], stripped, 1, cutoff=0)
    start = max(0, stripped.index(like) - anchor - 1)
    return abridge("\n".join(lines[start : start + len(search) + 2]), 2000)
