"""This module writes CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable

from evolve_evaluator.files.text import printable


def csv_line(cells: Iterable[object], delimiter: str = ",") -> str:
    """Return the cells as one line of CSV, with its line end."""
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return line.getvalue()


def escape_for_spreadsheet(cell: str) -> str:
    """Escape a cell so that a spreadsheet shows it as text, and does not run it as a formula.

    An apostrophe goes before a leading =, +, @ or -. Some spreadsheets split a cell at a semicolon,
    a tab or a line end, so the text after each of those is escaped too.
    """
    return re.sub(r"(^|[;\t\n])(?=[\s\"]*[=+@-])", r"\1'", printable(cell))
