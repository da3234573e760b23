"""This module reads Excel and OpenDocument workbooks as text with tabs between the cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.files.text import shorten

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""A workbook starts as a ZIP archive does, or as the compound file of an old .xls."""
_MOST_UNPACKED_BYTES = 500_000_000
_MOST_CELLS = 30_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>')


def is_workbook(path: Path) -> bool:
    """Tell by a file's first bytes whether it is a workbook."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False  # Reading it as text names the cause.


def sheet_texts(path: Path, wanted: str | None) -> Iterator[str]:
    """Yield the text of the sheet whose name or number is `wanted`, or else of each in turn."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            if wanted is not None:
                names = [_sheet_name(wanted, names, path)]
            for name in names:
                text = io.StringIO()
                rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                csv.writer(text, "excel-tab", lineterminator="\n").writerows(
                    map(_cell_text, row) for row in rows
                )
                yield text.getvalue()
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a text file, nor a workbook that can be read "
            f"({shorten(str(error), 100)}). Save it as .xlsx or as CSV."
        ) from None


def _sheet_name(wanted: str, names: list[str], path: Path) -> str:
    """Return the name of the sheet that the user means by a name or a number."""
    known = {str(number): name for number, name in enumerate(names, 1)}
    known |= {name.strip().casefold(): name for name in names}
    if (key := wanted.strip().casefold()) not in known:
        raise InputError(f"{path} has no sheet {wanted}; {suggestion(wanted, names)}")
    return known[key]


def _check_size(path: Path) -> None:
    """Refuse a workbook that is too large to load.

    A sheet is loaded as one rectangle, which a single stray cell can make huge.
    """
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = [
            part for part in archive.infolist() if not part.filename.endswith((".png", ".jpg"))
        ]
        if sum(part.file_size for part in parts) > _MOST_UNPACKED_BYTES:
            megabytes = _MOST_UNPACKED_BYTES // 10**6
            raise InputError(f"{path} unpacks to over {megabytes} MB. Save it as CSV.")
        for part in (part for part in parts if "worksheets/" in part.filename):
            width = height = 0
            for cell in _FILLED_CELL.finditer(archive.read(part)):
                width = max(width, _column_number(cell[1]))
                height = max(height, int(cell[2]))
            if width * height > _MOST_CELLS:
                raise InputError(
                    f"{path} has a sheet of {height:,} rows by {width:,} columns, over the limit "
                    f"of {_MOST_CELLS:,} cells. Delete stray cells, or save the table as CSV."
                )


def _column_number(letters: bytes) -> int:
    """Return the number of a spreadsheet's column: 1 for A, and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**n for n, letter in enumerate(reversed(letters)))


def _cell_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for a thousand.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)).removesuffix(".0")
    return " ".join(str(value).split())
