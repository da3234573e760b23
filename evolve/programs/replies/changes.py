"""This module splits a reply into its edits and fences, each with the path that it stands under."""

import re
from typing import NamedTuple

from evolve.programs.replies.edits import Edit, EditError, read_edits
from evolve.programs.replies.fences import (
    PROSE,
    Fence,
    Layout,
    has_fences,
    info_of,
    language_of,
    read_fence,
)
from evolve.programs.replies.paths import Label, Paths

_LIST_ITEM = re.compile(r"\s*[-*+] ")
_LINES_UNDER_A_HEADING = 10
"""A path may stand this many lines of explanation above an edit, and still hold for it."""
_MOST_KINDS_OF_MARK = 16
"""Each length and indentation of a fence's mark may cost one more pass over the reply."""


class Changes(NamedTuple):
    """Changes hold all that a reply says, sorted by kind."""

    edits: list[Edit]
    edit_labels: list[Label]
    fences: list[tuple[Label | None, Fence]]
    """These are the outermost fences that hold no edit and are not empty."""
    remarks: set[str]
    """These lines stand outside all edits and fences, with a blank one in place of each path."""


def read_changes(text: str, paths: Paths) -> Changes:
    """Return the edits and fences of a reply, or raise `EditError` if one is incomplete."""
    edits, gaps = read_edits(text)
    reader = _Reader(paths, has_edits=bool(edits))
    for edit, gap in zip(edits, gaps, strict=False):
        reader.read_gap(gap, before_edit=True)
        reader.add_edit(edit, opening=gap[-1])
    reader.read_gap(gaps[-1], before_edit=False)
    return reader.changes


def without_path_line(text: str, label: Label | None, paths: Paths) -> tuple[Label | None, str]:
    """Return a rewrite's path, `label` or else that on its first line, and its text without it.

    A first line stays if the file has it, or if it names another file than `label` does.
    """
    line, _, rest = text.partition("\n")
    inner = paths.on_first_line(line)
    if not inner or (label and not {*label.paths} & {*inner.paths}):
        return label, text
    if not inner.paths and len(paths.files) == 1:
        (path,) = paths.files
        language = language_of(path)
        # Only in code is a bare name sure to be no part of the text.
        is_name = line.strip() == inner.written and language_of(inner.written) == language
        if not is_name or language in ("", *PROSE) or line.strip() in paths.lines_in(path):
            return label, text
    label = label or inner
    is_own = any(line.strip() in paths.lines_in(path) for path in label.paths)
    return label, text if is_own else rest.lstrip("\n")


class _Reader:
    """A _Reader goes through the gaps between a reply's edits, and collects its `changes`."""

    def __init__(self, paths: Paths, has_edits: bool) -> None:
        self.changes = Changes([], [], [], set())
        self._paths = paths
        self._has_edits = has_edits
        self._with_fences = {path for path, text in paths.texts.items() if has_fences(text)}
        self._above: list[str] = []  # These are the remarks since the last edit or fence.
        self._carried: tuple[str, ...] = ()
        self._kinds_of_mark: set[str] = set()
        self._around_edits = False
        self._label_on_fence: Label | None = None

    def read_gap(self, lines: list[str], before_edit: bool) -> None:
        """Read the lines up to the one that opens the next edit, or to the reply's end."""
        marks = {n: info for n, line in enumerate(lines) if (info := info_of(line)) is not None}
        last_mark = max(marks, default=0)
        number = 0
        while number < len(lines):
            if number not in marks:
                if lines[number].strip() and not (before_edit and number == len(lines) - 1):
                    self._above.append(lines[number])
            elif self._around_edits and not marks[number] and not self._label_above():
                self._around_edits = False
            elif number == last_mark and before_edit:
                self._around_edits = True
                self._label_on_fence = self._paths.on_fence(marks[number])[1]
            else:
                self._around_edits = False
                try:
                    number = self._add_fence(lines, number, marks[number])
                except EditError:
                    # Beside edits, a broken fence matters only if it may hide another file's text.
                    is_stray = number == last_mark and not self._label_at(lines, number)
                    if not (self._has_edits and (is_stray or len(self._paths.files) == 1)):
                        raise
                    number = max(number, last_mark - 1)
            number += 1
        if not before_edit:
            self._take_remarks(None)

    def add_edit(self, edit: Edit, opening: str) -> None:
        """Add an edit, with the path that stands just before it, or else the last one given."""
        above = self._label_above()
        on_opening = self._paths.on_line(opening.partition("SEARCH")[2])
        if label := on_opening or self._label_on_fence or above:
            self.changes.edit_labels.append(label)
        nearby = reversed(self._above[-_LINES_UNDER_A_HEADING:])
        headings = (self._paths.on_line(line) for line in nearby if not _LIST_ITEM.match(line))
        if latest := label or next(filter(None, headings), None):
            self._carried = self._paths.changeable(latest)
        is_named = bool(label and self._carried)
        self.changes.edits.append(edit._replace(paths=self._carried, is_named=is_named))
        self._label_on_fence = None
        self._take_remarks(above)

    def _add_fence(self, lines: list[str], start: int, info: str) -> int:
        """Add the fence that opens at `start`, and return the index of the line that closes it."""
        self._kinds_of_mark.add(lines[start].rstrip().removesuffix(info).rstrip())
        if len(self._kinds_of_mark) > _MOST_KINDS_OF_MARK:
            raise EditError("the reply has too many kinds of code fence. Give fewer.")
        language, on_fence = self._paths.on_fence(info)
        above = self._label_above()
        layout = self._layout(self._label_at(lines, start))
        text, end = read_fence(lines, start, language, layout)
        label, text = without_path_line(text, on_fence or above, self._paths)
        if text.strip():
            self.changes.fences.append((label, Fence(language, text)))
        if label:
            self._carried = ()
        self._take_remarks(above)
        return end

    def _label_at(self, lines: list[str], start: int) -> Label | None:
        """Return the path on the fence that opens at `start`, above it, or on its first line."""
        return (
            self._paths.on_fence(info_of(lines[start]) or "")[1]
            or self._label_above()
            or self._paths.on_first_line("".join(lines[start + 1 : start + 2]))
        )

    def _label_above(self) -> Label | None:
        return self._paths.on_line(self._above[-1]) if self._above else None

    def _take_remarks(self, above: Label | None) -> None:
        """Keep the lines since the last change as remarks. `above` is the path on the last."""
        if above:
            self._above[-1] = ""
        self.changes.remarks.update(map(str.strip, self._above))
        self._above = []

    def _layout(self, label: Label | None) -> Layout:
        """Return what tells where a fence under that label ends."""
        paths = self._paths
        is_alone = len(paths.files) == 1
        if label and label.paths:
            path = label.paths[0]
        elif is_alone:
            (path,) = paths.files
        else:
            return Layout("", False, lambda _: False)

        def names_a_file(line: str) -> bool:
            found = paths.on_line(line)
            return bool(found and found.paths) and line.strip() not in paths.lines_in(path)

        language = language_of(path)
        may_be_prose = language in PROSE or not (language or is_alone)
        return Layout(language, may_be_prose or path in self._with_fences, names_a_file)
