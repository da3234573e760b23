"""This module reads text as editors save it, and makes text from outside safe to show."""

import codecs
import contextlib
import io
import locale
import os
import re
import tokenize
from pathlib import Path

from evolve_evaluator.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{number}" for number in (1252, *range(1250, 1259), 932, 936, 949, 950)]
_OLD_MAC_LINE_END = re.compile("\r(?!\n)")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def read_text(path: Path, expected: str = "", keep_line_ends: bool = False) -> str:
    """Return a file's text, whatever its encoding and line ends, or raise an `InputError`.

    `expected` is a word that the file should contain. If the file is not in Unicode, it is decoded
    with the first Windows code page under which that word appears. A Python file that declares its
    encoding is read in that. With `keep_line_ends`, a Windows line end stays as it is.
    """
    try:
        data = path.read_bytes()
        encoding = declared_encoding(data) if path.suffix.lower() == ".py" else None
        text = data.decode(encoding) if encoding else _decode(data, expected).lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is cut off or is not text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return _OLD_MAC_LINE_END.sub("\n", text) if keep_line_ends else _with_newlines(text)


def declared_encoding(python: bytes) -> str | None:
    """Return the encoding that the first lines of Python code declare, unless that is UTF-8."""
    with contextlib.suppress(SyntaxError):
        encoding, _ = tokenize.detect_encoding(io.BytesIO(python).readline)
        if not encoding.startswith("utf-8"):
            return encoding
    return None


def decode_text(data: bytes, expected: str = "") -> str:
    """Decode bytes as `read_text` does, with plain newlines and no byte order mark."""
    return _with_newlines(_decode(data, expected).lstrip("\ufeff"))


def _with_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, expected: str) -> str:
    encoding = guess_encoding(data, expected)
    return data.decode(encoding, "strict" if encoding.startswith("utf") else "replace")


def guess_encoding(data: bytes, expected: str = "") -> str:
    """Return the encoding of a byte order mark, or else UTF-16, UTF-8 or a Windows code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark gives itself away by the zero byte of each Latin letter.
    head = data[:1000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    if data.isascii() or _is_utf8(data):
        return "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "utf-8"
    own = [locale.getencoding()] if os.name == "nt" else []
    pages = [*own, *_CODE_PAGES]
    fitting = (page for page in pages if expected in data[:100_000].decode(page, "replace"))
    return next(fitting, pages[0])


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def printable(text: str) -> str:
    """Return `text` with terminal escapes and other control characters spelled out."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text.replace("\r\n", "\n"))


def shorten(text: str, limit: int) -> str:
    """Return `text` on one line of at most `limit` characters."""
    line = " ".join(text.split())
    return line if len(line) <= limit else line[: limit - 3] + "..."


def short_number(number: float, digits: int = 3) -> str:
    """Round a number and write it briefly: 120 rather than 1.2e+02, and 2e-7 rather than 2e-07."""
    text = f"{float(f'{number:.{digits}g}'):g}"
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", text)


def count_of(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or the plural, such as "1,200 rows"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def abridge(text: str, limit: int) -> str:
    """Cut the middle out of `text`, to leave about `limit` characters.

    More is kept of the end than of the start, since an error's cause stands there.
    """
    if len(text) <= limit:
        return text
    head = limit // 3
    left_out = f"\n[{len(text) - limit:,} characters are left out]\n"
    return text[:head] + left_out + text[len(text) - limit + head :]
