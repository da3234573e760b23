"""This module reads and applies search-and-replace edits, allowing for what models get wrong."""

import difflib
import heapq
import itertools
import re
from collections import deque
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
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
_WORD = re.compile(r"\w+")
_LINES_COMPARED = 5000
_CHARACTERS_COMPARED = 300
_PLACES_LISTED = 5
_FILES_LISTED = 8
_LONGEST_EXCERPT = 2000
_NO_SHIFT = ("", "")
_MOST_CHARACTERS_SEARCHED = 50_000_000
"""This allows a thousand edits to a program of the default size limit, and bounds their time."""
_SKIMMING_SPEED = 25
"""Ruling a file out by one line of a search counts this many times less than searching it."""
_LEAST_CHARACTERS_COUNTED = 200
"""A shorter file counts as this long, since searching any file takes some time."""
_MOST_LINES_MATCHED = 200_000
"""This bounds the time of one long search whose first line stands in very many places."""


class EditError(ValueError):
    """An EditError says why a reply gave no program, in words for the model."""


class Edit(NamedTuple):
    """An Edit holds the lines to search for in a program, and the lines to put in their place."""

    search: list[str]
    replace: list[str]
    paths: tuple[str, ...] = ()
    """These files may be meant by the last path that the reply gave."""
    is_named: bool = False
    """The path was given for this very edit, so that no other file will do."""


def listed(paths: Collection[str]) -> str:
    """Return the first few of the paths for a message, and the number of the others."""
    shown = ", ".join(itertools.islice(paths, _FILES_LISTED))
    others = len(paths) - _FILES_LISTED
    return f"{shown} and {others} more" if others > 0 else shown


def read_edits(reply: str) -> tuple[list[Edit], list[list[str]]]:
    """Return a reply's SEARCH/REPLACE edits, and the lines before, between and after them.

    The lines before an edit end with the one that opens it. An incomplete edit raises `EditError`.
    """
    edits: list[Edit] = []
    gaps: list[list[str]] = [[]]
    sides: list[list[str]] = []
    for line in reply.split("\n"):
        if _OPENS.fullmatch(line):
            if sides:
                break
            sides = [[]]
            gaps[-1].append(line)
        elif len(sides) == 1 and _DIVIDES.fullmatch(line):
            sides.append([])
        elif sides and _CLOSES.fullmatch(line):
            if len(sides) == 1:
                raise EditError(f"edit {len(edits) + 1} has no line ======= between its two parts")
            edits.append(Edit(sides[0], sides[1]))
            gaps.append([])
            sides = []
        elif sides:
            sides[-1].append(line)
        else:
            gaps[-1].append(line)
    if sides:
        raise EditError(f"edit {len(edits) + 1} has no line >>>>>>> REPLACE, so none was applied")
    return edits, gaps


def apply_edits(
    files: Mapping[str, str],
    context: Mapping[str, str],
    edits: Sequence[Edit],
    prose: Container[str],
) -> dict[str, str]:
    """Apply the edits in turn and return the files they touch, or raise `EditError` if one fails.

    The files of the `context` may not change. `prose` has the paths of the files that hold prose.
    """
    draft = _Draft(files, context, prose)
    for number, edit in enumerate(edits, 1):
        if draft.searched > _MOST_CHARACTERS_SEARCHED:
            raise EditError("no edit was applied, since there are too many. Give fewer.")
        try:
            draft.apply(edit)
        except EditError as error:
            raise EditError(
                f"no edit was applied, since the SEARCH of edit {number} {error}"
            ) from None
    return draft.edited


class _Draft:
    """A _Draft holds a program's files while edits are applied, and finds the file for each."""

    def __init__(
        self, files: Mapping[str, str], context: Mapping[str, str], prose: Container[str]
    ) -> None:
        self.edited: dict[str, str] = {}
        self.searched = 0
        self._paths = tuple(files)
        self._texts = {**context, **files}
        self._prose = prose

    def apply(self, edit: Edit) -> None:
        """Apply an edit, or raise an `EditError` that goes on from "the SEARCH of edit 1"."""
        candidates = edit.paths if edit.is_named else self._paths
        path = candidates[0] if len(candidates) == 1 else self._file_for(edit, candidates)
        try:
            text = self._applied(edit, path)
        except EditError as error:
            if len(self._paths) == 1:
                raise
            raise EditError(f"(in {path}) {error}") from None
        if text is None:
            raise self._not_found(edit, candidates)
        self._texts[path] = self.edited[path] = text

    def _file_for(self, edit: Edit, candidates: Sequence[str]) -> str:
        """Return the one file that holds an edit's search, trying that of the last path first."""
        holding = self._holding(edit, edit.paths) or self._holding(edit, candidates)
        if not holding:
            raise self._not_found(edit, candidates)
        search = "\n".join(edit.search)
        holding = [path for path in holding if search in self._texts[path]] or holding
        if len(holding) > 1:
            raise EditError(
                f"fits several files: {listed(holding)}. "
                "Put the file's whole path on the line before the edit."
            )
        return holding[0]

    def _holding(self, edit: Edit, paths: Iterable[str]) -> list[str]:
        """Return those of the files in which an edit's search matches, once or more."""
        telling = (line.strip() for line in edit.search if not _FENCE.fullmatch(line))
        longest = max(telling, key=len, default="")
        holding = []
        for path in paths:
            text = self._texts[path]
            self.searched += max(len(text), _LEAST_CHARACTERS_COUNTED) // _SKIMMING_SPEED
            try:
                if longest in text and self._applied(edit, path) is not None:
                    holding.append(path)
            except EditError:
                if any(map(str.strip, edit.search)):
                    holding.append(path)
        return holding

    def _applied(self, edit: Edit, path: str) -> str | None:
        """Return a file's text after an edit, or None if the search is not in it."""
        self.searched += max(len(self._texts[path]), _LEAST_CHARACTERS_COUNTED)
        lines = self._texts[path].split("\n")
        changed = _apply_edit(lines, self._tidied(edit, path, lines))
        return None if changed is None else "\n".join(changed)

    def _tidied(self, edit: Edit, path: str, lines: list[str]) -> Edit:
        return _without_blank_ends(_without_stray_fences(edit, lines, path in self._prose))

    def _not_found(self, edit: Edit, candidates: Sequence[str]) -> EditError:
        """Return the error for a search that is in none of the files that it may be meant for."""
        if not any(map(str.strip, edit.search)):
            return EditError("is empty")
        place = "the program" if len(candidates) == len(self._paths) else listed(candidates)
        if others := self._holding(edit, self._paths):
            return EditError(f"is not in {place}, but in {listed(others)}. Give the right path.")
        if fixed := self._holding(edit, self._texts):
            return EditError(
                f"is only in {listed(fixed)}, which may not change. "
                f"Change only {listed(self._paths)}."
            )
        path = _nearest_file({path: self._texts[path] for path in candidates}, edit.search)
        lines = self._texts[path].split("\n")
        search = self._tidied(edit, path, lines).search
        cause = f"is not in {place}"
        if "\n".join(search).strip() in self._texts[path]:
            cause += ", except as part of a longer word or number. Give it whole lines"
        where = f", in {path}," if len(candidates) > 1 else ""
        return EditError(f"{cause}. The nearest lines{where} are:\n{_nearest_lines(lines, search)}")


def _without_stray_fences(edit: Edit, lines: list[str], is_prose: bool) -> Edit:
    """Drop the code fences around an edit's two parts, unless they belong to the program."""
    if _is_fenced(edit.search):
        belong = "\n".join(map(str.strip, edit.search)) in "\n".join(map(str.strip, lines))
    else:
        belong = is_prose
    if belong:
        return edit
    search, replace = (side[1:-1] if _is_fenced(side) else side for side in edit[:2])
    return Edit(search, replace)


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


def _apply_edit(lines: list[str], edit: Edit) -> list[str] | None:
    """Apply one edit where it matches. Return None for no match, and raise `EditError` for several.

    An exact match is tried first, then one at another indentation, then one inside lines.
    """
    search, replace = edit.search, edit.replace
    if not search:
        if any(map(str.strip, lines)):
            raise EditError("is empty")
        return [*replace, ""]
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


def _apply_inside_lines(lines: list[str], edit: Edit) -> list[str] | None:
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
    return None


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


def _nearest_file(files: Mapping[str, str], search: list[str]) -> str:
    """Return the path of the file that has the best match for the longest line of `search`."""
    wanted = max(map(str.strip, search), key=len)[:_CHARACTERS_COMPARED]
    words = set(_WORD.findall(wanted))
    path_of = {
        line.strip()[:_CHARACTERS_COMPARED]: path
        for path, text in files.items()
        for line in text.split("\n")
    }
    # Counting shared words is far quicker than comparing letters.
    likely = heapq.nlargest(
        _LINES_COMPARED, path_of, key=lambda line: len(words.intersection(_WORD.findall(line)))
    )
    (closest,) = difflib.get_close_matches(wanted, likely, 1, cutoff=0)
    return path_of[closest]


def _nearest_lines(lines: list[str], search: list[str]) -> str:
    """Return the program's lines around the best match for the longest line of `search`."""
    anchor = max(range(len(search)), key=lambda n: len(search[n].strip()))
    stripped = [line.strip()[:_CHARACTERS_COMPARED] for line in lines[:_LINES_COMPARED]]
    wanted = search[anchor].strip()[:_CHARACTERS_COMPARED]
    (closest,) = difflib.get_close_matches(wanted, stripped, 1, cutoff=0)
    start = max(0, stripped.index(closest) - anchor - 1)
    return abridge("\n".join(lines[start : start + len(search) + 2]), _LONGEST_EXCERPT)
