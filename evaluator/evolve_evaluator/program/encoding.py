"""A program keeps the line ends of its starting file, and the encoding that it declares."""

import difflib
from collections.abc import Mapping
from pathlib import PurePath

from evolve_evaluator.files.text import declared_encoding
from evolve_evaluator.program.blocks import lines_of


def encoding_of(program: str, suffix: str) -> str:
    """Return the encoding to save a program in: UTF-8, unless Python declares another."""
    if suffix.lower() != ".py":
        return "utf-8"
    return declared_encoding(program.encode(errors="replace")) or "utf-8"


def saved_as(path: str, text: str, encodings: Mapping[str, str]) -> str:
    """Return the encoding of a program's file: the one that it declares, or else its start's."""
    declared = encoding_of(text, PurePath(path).suffix)
    return encodings.get(path, declared) if declared == "utf-8" else declared


def plain_line_ends(text: str) -> str:
    """Return a text with a line feed in place of each Windows line end."""
    return text.replace("\r\n", "\n")


def with_line_ends_of(parent: str, child: str) -> str:
    """Give `child`, which has plain line ends, those of `parent`.

    A line that is unchanged keeps its own end, and any other gets the one that most lines have.
    """
    windows_ends = parent.count("\r\n")
    if not windows_ends:
        return child
    usual_end = "\r\n" if 2 * windows_ends >= parent.count("\n") else "\n"
    old, new = lines_of(parent), lines_of(child)
    lines = [line.replace("\n", usual_end) for line in new]
    matcher = difflib.SequenceMatcher(None, lines_of(plain_line_ends(parent)), new)
    for old_start, new_start, count in matcher.get_matching_blocks():
        lines[new_start : new_start + count] = old[old_start : old_start + count]
    return "".join(lines)
