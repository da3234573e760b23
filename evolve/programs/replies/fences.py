"""This module finds the code fences in a reply, also where they hold fences of their own."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from evolve.programs.replies.edits import EditError

_MARK = re.compile(r"(?P<indent> *+)(?P<fence>`{3,}+|~{3,}+)[ \t]*+(?P<label>[^`\s]*+)[^`]*+")
_SUFFIX = re.compile(r"(?<=[^/\\])\.([A-Za-z][\w+]*+)$")
_PYTHON_QUOTING = re.compile(r"""\\.|'{3}|"{3}|['"#]""")
_ALIASES = {
    "python": "py",
    "python3": "py",
    "markdown": "md",
    "plaintext": "text",
    "plain": "text",
    "rust": "rs",
    "julia": "jl",
    "javascript": "js",
    "typescript": "ts",
    "c++": "cpp",
    "cc": "cpp",
    "bash": "sh",
}
"""These labels and suffixes are other names for a language, which goes by its usual suffix."""
PROSE = ("md", "mdx", "txt", "text", "rst", "prompt", "j2", "jinja", "jinja2")
ONE_FENCE = "Give all of it in one fence, made of more backticks than any fence inside it."


class Fence(NamedTuple):
    """A Fence holds the text of a code fence, and the language that its label names, if any."""

    language: str
    text: str


class Layout(NamedTuple):
    """A Layout holds what is known of a fence's file, which helps to tell where the fence ends."""

    language: str
    holds_fences: bool
    names_a_file: Callable[[str], bool]
    """This says whether a line is the path of a file, so that a mark below it opens a fence."""


def language_named(name: str) -> str:
    """Return the one name of the language that a fence's label or a file's suffix stands for."""
    return _ALIASES.get(name.lower(), name.lower())


def language_of(path: str) -> str:
    """Return the language that a file's suffix stands for, or "" if it has no suffix."""
    suffix = _SUFFIX.search(path)
    return language_named(suffix[1]) if suffix else ""


def has_fences(text: str) -> bool:
    """Return whether any line of a text opens or closes a fence."""
    return any(map(_mark, text.split("\n")))


def info_of(line: str) -> str | None:
    """Return what follows the backticks of a line that opens or closes a fence, or else None."""
    mark = _mark(line)
    return line[mark.end("fence") :].strip() if mark else None


def read_fence(lines: list[str], start: int, label: str, layout: Layout) -> tuple[str, int]:
    """Return the text of the fence that opens at `start`, and the index of its closing line."""
    opening = _mark(lines[start])
    assert opening
    if (label or layout.language) == "py" and layout.language not in PROSE:
        end = _end_of_python(lines, start, opening)
    else:
        end = _end_of_nested(lines, start, opening, layout)
    text = "".join(each.removeprefix(opening["indent"]) + "\n" for each in lines[start + 1 : end])
    if text.strip() and end == len(lines):
        raise EditError(
            "the reply ends inside a code fence, so none of it was applied. "
            f"Close each fence and string. {ONE_FENCE}"
        )
    return text, end


def _mark(line: str) -> re.Match[str] | None:
    """Return the indentation, fence and label of a line that opens or closes a fence."""
    return _MARK.fullmatch(line.rstrip())


def _rival_mark(line: str, opening: re.Match[str]) -> re.Match[str] | None:
    """Return a line's mark, unless its fence or indentation shows it to lie inside `opening`."""
    mark = _mark(line)
    if not mark or len(mark["indent"]) > len(opening["indent"]):
        return None
    return mark if mark["fence"].startswith(opening["fence"]) else None


def _end_of_python(lines: list[str], start: int, opening: re.Match[str]) -> int:
    """Return the index of the line that closes a fence of Python, or else the number of lines."""
    quote = ""
    for number in range(start + 1, len(lines)):
        mark = _rival_mark(lines[number], opening)
        if mark and not mark["label"] and not quote:
            return number
        quote = _open_quote(lines[number], quote)
    return len(lines)


def _open_quote(line: str, quote: str) -> str:
    """Return the quote of the string that is open after a line of Python, given that before it."""
    for token in _PYTHON_QUOTING.findall(line):
        if quote:
            if token.startswith(quote):
                quote = ""
        elif token == "#":
            break
        elif not token.startswith("\\"):
            quote = token
    return quote if len(quote) == 3 or line.endswith("\\") else ""


def _end_of_nested(lines: list[str], start: int, opening: re.Match[str], layout: Layout) -> int:
    """Return the index of the line that closes a fence, or else the number of lines.

    Models nest fences of the same length, which Markdown forbids. A mark with a label always opens
    an inner fence, and one without may.
    """
    marks = (
        (number, mark["label"])
        for number in range(start + 1, len(lines))
        if (mark := _rival_mark(lines[number], opening))
    )
    depth = 1
    for (number, label), (following, its_label) in itertools.pairwise(
        itertools.chain(marks, [(len(lines), "")])
    ):
        could_open = following < len(lines) and not its_label
        could_cut_text = layout.holds_fences and depth == 1
        if label or (
            could_open and _is_inner_fence(lines, number, following, could_cut_text, layout)
        ):
            depth += 1
        else:
            depth -= 1
        if depth == 0:
            return number
    return len(lines)


def _is_inner_fence(
    lines: list[str], first: int, second: int, could_cut_text: bool, layout: Layout
) -> bool:
    """Return whether two marks without labels are an inner fence, not the gap between two fences.

    Only the layout tells. If it does not, and a wrong guess `could_cut_text`, raise `EditError`.
    """
    if not any(map(str.strip, lines[first + 1 : second])):
        return False
    one, other = _leaning(lines, first), _leaning(lines, second)
    if not could_cut_text:
        return one > 0 > other
    if one >= 0 > other:
        return True
    if one < other or layout.names_a_file(lines[second - 1]):
        return False
    raise EditError(f"it is not clear where the reply's code fence ends. {ONE_FENCE}")


def _leaning(lines: list[str], number: int) -> int:
    """Return 1 for a mark that is laid out like a fence's start, -1 like its end, and else 0.

    A start follows a blank line or a colon. An end comes before a blank line or another mark.
    """
    before = lines[number - 1].rstrip(" \t*")
    after = lines[number + 1] if number + 1 < len(lines) else ""
    like_start = not before or before.endswith(":")
    like_end = not after.strip() or bool(_mark(after))
    return like_start - like_end
