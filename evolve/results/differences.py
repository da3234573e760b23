"""This module finds the lines in which two programs differ."""

import difflib
import itertools
from collections.abc import Mapping

from evolve.results.presentation import Diffs
from evolve_evaluator.program.blocks import lines_of
from evolve_evaluator.program.encoding import plain_line_ends

NO_FINAL_NEWLINE = "\n\\ No newline at end of file\n"
_HEADER_LINES = 2


def hunks(old: str, new: str) -> str:
    """Return the unified diff of two texts, without the two lines that name the files."""
    diff = difflib.unified_diff(lines_of(old), lines_of(new))
    lines = itertools.islice(diff, _HEADER_LINES, None)
    return "".join(line if line.endswith("\n") else line + NO_FINAL_NEWLINE for line in lines)


def diffs_by_file(old: Mapping[str, str], new: Mapping[str, str]) -> Diffs:
    """Return the hunks of each file that differs, for reading: line ends are left out of it."""
    return {
        path: diff
        for path, text in new.items()
        if text != (before := old.get(path, ""))
        and (diff := hunks(plain_line_ends(before), plain_line_ends(text)))
    }
