"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable

from evolve_evaluator.files.text import printable


def csv_line(cells: Iterable[object], delimiter: str = ",") -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return line.getvalue()


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like one of its formulas, and some split at ;"""
    return re.sub(r"(^|[;\t\n])(?=[\s\"]*[=+@-])", r"\1'", printable(cell))
