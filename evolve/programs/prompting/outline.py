"""This module finds the definitions or headings of a file, and writes a file with lines left out.

It goes by the look of single lines, so it works in any language and on code that does not parse.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import NamedTuple, TypeAlias

from evolve.programs.summary import is_text
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import count_of
from evolve_evaluator.program.blocks import Parts, is_marker, split

Span: TypeAlias = tuple[int, int]
"""These are the offsets at which a part of a text starts and ends."""

MARK_SIZE = 20
"""The mark for lines that are left out takes about this many characters."""
MARKER_PREFIX = "EVOLVE-BLOCK-"

_LONGEST_HEAD = 1000
_SIGNATURE = r"(?:.*[(,]\n){0,12} .*\n? (?:[ \t]*\).*\n)?"
_SCOPES = "class|struct|enum|union|trait|impl|interface|namespace|module|mod|object|type"
_PYTHON = re.compile(
    rf"""^(?: (?P<indent>[ \t]*+) (?:@.*\n[ \t]*+){{0,5}}
              (?:(?P<scope>class)|def|async[ ]def) [ ]+ (?P<name>\w+) {_SIGNATURE}
            | (?P<constant>\w++) (?::[^=\n]++)? [ ]*=.*\n? )""",
    re.MULTILINE | re.VERBOSE,
)
_OTHER_CODE = re.compile(
    rf"""^(?P<indent>[ \t]*+)
        (?=[\w\#]) (?!(?:if|else|for|while|do|switch|case|return|catch)\b)
        (?: (?:\w++(?:\(\w+\))?[ ]){{0,4}} (?P<scope>{_SCOPES})\b (?![ \w*]*\(.*\)[ {{]*$) .*\n?
          | (?:\#define|typedef|def|(?:export[ ]|pub[ ])?const) [ ] (?P<constant>\w++) .*\n?
          | (?:func[ ]\(.*?\)[ ])? (?=\w[^(\n]{{0,200}}+\() (?:\w*+[^\w(\n]++)*?
            (?P<name>\w++) (?:<[^(\n]*>)? [ ]? (?=\() {_SIGNATURE} )""",
    re.MULTILINE | re.VERBOSE,
)
_PROSE = re.compile(
    r"""^(?: \#{1,6}[ ].+ | .+\n[=~-]{3,}$ | \\(?:chapter|(?:sub)*section).+  # Headings.
           | \[.+\]$ | [\w-]++:.* )\n?                                        # A config's keys.""",
    re.MULTILINE | re.VERBOSE,
)
_MARKER_LINE = re.compile(rf"(?m)^.*{MARKER_PREFIX}.*\n?")


class Section(NamedTuple):
    """A Section is a definition or a heading, with all that follows it up to the next one."""

    start: int
    head_end: int
    """Its signature or heading ends at this offset, which is `start` if it has none."""
    end: int
    name: str
    fixed: bool
    """It lies outside the file's EVOLVE-BLOCKs, and so may not change."""


def parts_of(text: str) -> Parts:
    """Split a file into frame and blocks. Markers that do not pair up are taken as plain text."""
    if MARKER_PREFIX in text:
        with contextlib.suppress(InputError):
            return split(text)
    return Parts(["", ""], [text])


def sections_of(path: str, text: str) -> list[Section]:
    """Cut a whole file into sections, none of which reaches across the edge of a block."""
    suffix = PurePosixPath(path).suffix.lower()
    pattern = _PYTHON if suffix in (".py", ".pyi") else _PROSE if is_text(suffix) else _OTHER_CODE
    frame, blocks = parts_of(text)
    sections, start = [], 0
    for outside, block in zip(frame, [*blocks, ""], strict=True):
        for piece, fixed in ((outside, True), (block, False)):
            end = start + len(piece)
            heads = [(start, start, ""), *_heads(pattern.finditer(text, start, end))]
            ends = [*(head[0] for head in heads[1:]), end]
            sections += [
                Section(first, head_end, last, name, fixed)
                for (first, head_end, name), last in zip(heads, ends, strict=True)
                if first < last
            ]
            start = end
    return sections


def _heads(matches: Iterable[re.Match[str]]) -> Iterator[tuple[int, int, str]]:
    """Yield the start, the end and the name of each match that is not inside a function."""
    function_indent = None
    for match in matches:
        found = match.groupdict("")
        indent = len(found.get("indent", ""))
        if function_indent is not None and indent > function_indent:
            continue
        function_indent = None if found.get("scope") else indent
        start, end = match.span()
        head_end = end if end - start <= _LONGEST_HEAD else start
        yield start, head_end, found.get("name") or found.get("constant", "")


def with_gaps(text: str, spans: Iterable[Span]) -> str:
    """Return those parts of a text, and its EVOLVE-BLOCK markers, with a mark in each gap."""
    lines = _MARKER_LINE.finditer(text) if MARKER_PREFIX in text else ()
    markers = [line.span() for line in lines if is_marker(line[0])]
    shown, done = [], 0
    for start, end in sorted([*spans, *markers, (len(text), len(text))]):
        if start - done > MARK_SIZE:
            shown.append(_mark(text, done, start))
            done = start
        shown.append(text[done:end])
        done = max(done, end)
    return "".join(shown)


def _mark(text: str, start: int, end: int) -> str:
    starts_line = start == 0 or text[start - 1] == "\n"
    if starts_line and (end == len(text) or text[end - 1] == "\n"):
        lines = 1 + text.count("\n", start, end - 1)
        return f"[{count_of(lines, 'line')} left out]\n"
    return f"[{end - start:,} characters left out]"
