"""This module picks what a model is shown of files that do not all fit.

What matters most stays whole. The rest is whole by turns, and otherwise in outline or only named.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

from evolve.programs.prompting.focus import Focus, Priority, prioritized
from evolve.programs.prompting.outline import MARK_SIZE, Span, parts_of, with_gaps
from evolve_evaluator.files.text import count_of

_OUTLINE_SHARE = 1 / 3
"""Up to this share of the room is set aside for outlines."""
_PRIORITY_SHARE = 2 / 3
"""One priority may take this share of the room that is left, so that lower ones get their turns."""
_FENCE_SIZE = 16
_SMALLEST_PIECE = 60
_LANGUAGES = {
    ".py": "python",
    ".rs": "rust",
    ".jl": "julia",
    ".js": "javascript",
    ".cc": "cpp",
    ".txt": "text",
    ".md": "markdown",
}


@dataclass(slots=True)
class _Group:
    """A _Group holds parts of one file that are shown together, if they fit."""

    path: str
    priority: Priority
    fixed: bool
    spans: list[Span] = field(default_factory=list)
    size: int = 0
    is_piece: bool = False
    """It was cut from a group that did not fit."""

    def add(self, start: int, end: int) -> None:
        """Append a part, and count the room that it takes with the path or the mark before it."""
        if not self.spans:
            self.size += _label_size(self.path)
        if not self.spans or self.spans[-1][1] < start:
            self.size += MARK_SIZE
        self.spans.append((start, end))
        self.size += end - start

    @property
    def key(self) -> tuple[str, Priority, bool]:
        """Return the key that pairs some definitions with the outline lines that stand for them."""
        return self.path, self.priority, self.fixed


class Excerpt(NamedTuple):
    """An Excerpt holds what is shown of some files."""

    texts: Mapping[str, str]
    """These are the texts by path. A file of which nothing is shown has none."""
    cut: bool = False
    """Something is left out."""
    blocks_cut: bool = False
    """Something that may change is left out."""


class Excerpter:
    """An Excerpter makes excerpts of any size from the same files."""

    def __init__(self, files: Mapping[str, str], focus: Focus, turn: int) -> None:
        """Take files with plain line ends. Each `turn` shows another part of what does not fit."""
        self.files = files
        self._focus = focus
        self._turn = turn
        parts = [parts_of(text) for text in files.values()]
        self._frame_sizes = [len(piece) for each in parts for piece in each.frame]
        self._block_size = sum(len(block) for each in parts for block in each.blocks)
        if len(files) > 1:
            self._block_size += sum(map(_label_size, files))
        self._made: dict[int, Excerpt] = {}

    def excerpt(self, room: int, frame: int) -> Excerpt:
        """Return up to about `room` characters, with `frame` for each piece around the blocks."""
        frame_room = sum(min(size, frame) for size in self._frame_sizes)
        room = min(room, self._block_size + frame_room)
        if room == self._block_size + sum(self._frame_sizes):
            return Excerpt(self.files)
        if room not in self._made:
            self._made[room] = self._cut_to(room)
        return self._made[room]

    def outline(self, room: int) -> Excerpt:
        """Return only the files' definitions and headings, as many as fit in `room` characters."""
        return self._joined(self._pick(self._groups[1], room), blocks_cut=True)

    @cached_property
    def _groups(self) -> tuple[list[_Group], list[_Group]]:
        """Return the files' sections, and the heads of those, grouped by file and priority."""
        bodies: dict[tuple[str, Priority, bool], _Group] = {}
        heads: dict[tuple[str, Priority, bool], _Group] = {}
        for priority, path, section in prioritized(self.files, self._focus):
            key = (path, priority, section.fixed)
            for groups, end in ((bodies, section.end), (heads, section.head_end)):
                if end > section.start:
                    if key not in groups:
                        groups[key] = _Group(*key)
                    groups[key].add(section.start, end)
        return list(bodies.values()), list(heads.values())

    def _cut_to(self, room: int) -> Excerpt:
        """Keep the blocks and cut what is around them, or cut the blocks if they do not fit."""
        bodies, heads = self._groups
        blocks = [group for group in bodies if not group.fixed]
        if blocks_cut := self._block_size > room:
            kept, bodies = [], blocks
        else:
            kept, bodies = blocks, [group for group in bodies if group.fixed]
            heads = [group for group in heads if group.fixed]
            room -= self._block_size
        picked = self._pick(bodies, room - min(_size(heads), int(_OUTLINE_SHARE * room)))
        sizes = {group.key: group.size for group in bodies}
        whole = {group.key for group in picked if group.size == sizes[group.key]}
        outlines = self._pick([g for g in heads if g.key not in whole], room - _size(picked))
        return self._joined([*kept, *picked, *outlines], blocks_cut)

    def _pick(self, groups: list[_Group], room: int) -> list[_Group]:
        """Return as much of the groups as fits, by priority, and within a priority by turns."""
        picked, later = [], _size(groups)
        for priority in Priority:
            equals = [group for group in groups if group.priority == priority]
            later -= _size(equals)
            share = max(int(_PRIORITY_SHARE * room), room - later)
            pieces = [piece for group in equals for piece in self._pieces(group, share)]
            page = _page(pieces, share, self._turn)
            picked += page
            room -= _size(page)
        return picked

    def _pieces(self, group: _Group, room: int) -> Iterator[_Group]:
        """Yield a group as it is if it fits the room, and otherwise in pieces that do."""
        longest = room - _label_size(group.path) - MARK_SIZE
        if group.size <= room:
            yield group
        elif longest >= _SMALLEST_PIECE:
            piece = _Group(*group.key, is_piece=True)
            for start, end in _no_longer_than(longest, group.spans, self.files[group.path]):
                # Pieces of a quarter of the room fill it better than larger ones.
                if piece.spans and piece.size + end - start > room // 4:
                    yield piece
                    piece = _Group(*group.key, is_piece=True)
                piece.add(start, end)
            yield piece

    def _joined(self, groups: Iterable[_Group], blocks_cut: bool) -> Excerpt:
        spans: dict[str, list[Span]] = defaultdict(list)
        for group in groups:
            spans[group.path] += group.spans
        texts = {
            path: with_gaps(text, spans[path]) for path, text in self.files.items() if path in spans
        }
        return Excerpt(texts, True, blocks_cut)


def _size(groups: Iterable[_Group]) -> int:
    return sum(group.size for group in groups)


def _label_size(path: str) -> int:
    return len(path) + _FENCE_SIZE


def _no_longer_than(longest: int, spans: Iterable[Span], text: str) -> Iterator[Span]:
    """Yield the spans, with each that is too long cut up, at the ends of lines where it has any."""
    for start, end in spans:
        while end - start > longest:
            least = start + longest // 4
            cut = text.find("\n", least, start + longest) + 1 or least
            yield start, cut
            start = cut
        yield start, end


def _page(groups: list[_Group], room: int, turn: int) -> list[_Group]:
    """Deal the groups out in order onto pages of that size, and return the page whose turn it is.

    What room the page has left is filled from the pages after it.
    """
    starts, used = [0], 0
    for index, group in enumerate(groups):
        if used + group.size > room:
            starts.append(index)
            used = 0
        used += group.size
    start = starts[turn % len(starts)]
    page, skipped = [], False
    for group in groups[start:] + groups[:start]:
        # A stray piece from the middle of a file would only be noise.
        if group.size > room or (skipped and group.is_piece):
            skipped = True
        else:
            page.append(group)
            room -= group.size
    return page


def language_of(suffix: str) -> str:
    """Return the label for the fence around a file with that suffix."""
    return _LANGUAGES.get(suffix.lower(), suffix.lower().lstrip("."))


def fence_for(text: str) -> str:
    """Return enough backticks to hold a text that may have fences of its own."""
    return "`" * max(3, 1 + max(map(len, re.findall("```+", text)), default=0))


def listing(paths: Iterable[str], texts: Mapping[str, str], room_for_names: int) -> str:
    """Write each text in a fence under its path, and then name or count the other paths."""
    shown, names, unnamed = [], [], 0
    for path in paths:
        if path in texts:
            fence, language = fence_for(texts[path]), language_of(PurePosixPath(path).suffix)
            shown.append(f"{path}\n{fence}{language}\n{texts[path].rstrip()}\n{fence}")
        elif (room_for_names := room_for_names - len(f"{path}, ")) >= 0:
            names.append(path)
        else:
            unnamed += 1
    if unnamed:
        names.append(count_of(unnamed, "more file" if names else "file"))
    if names:
        shown.append(f"Not shown: {', '.join(names)}.")
    return "\n\n".join(shown)
