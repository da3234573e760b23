"""This module lays a result out as text, and writes it to standard output or to a file."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from evolve_evaluator.errors import InputError

_SQLITE_HEADER = b"SQLite format 3"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return rows of cells as lines with aligned columns. The last column is not padded."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def write_output(chunks: Iterable[str], out: Path | None) -> None:
    """Write text as UTF-8 to the file `out`, or to standard output if that is None."""
    write_bytes((chunk.encode(errors="backslashreplace") for chunk in chunks), out)


def write_bytes(encoded: Iterable[bytes], out: Path | None) -> None:
    """Write bytes to the file `out`, or to standard output if that is None.

    A file is replaced only by a whole result, and never if it is a database.
    """
    if out is None:
        sys.stdout.buffer.writelines(encoded)
        sys.stdout.buffer.flush()
        return
    out = out.resolve() if out.is_file() else out
    draft = out.parent / f".{out.name}.part"
    try:
        if out.exists() and not out.is_file():
            with out.open("wb") as device:
                device.writelines(encoded)
            return
        if out.is_file() and _is_database(out):
            raise InputError(f"{out} is a database. Give another --out.")
        out.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.writelines(encoded)
        draft.replace(out)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
