"""This module finds a program's blocks, which are the parts of it that may change.

They lie between EVOLVE-BLOCK markers. A program without markers is one block.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from evolve_evaluator.errors import InputError

_MARKER = re.compile(r"\W*EVOLVE-BLOCK-(START|END)\b")


class Parts(NamedTuple):
    """Parts hold a program as its blocks, and the fixed frame around them.

    Every piece is made of whole lines. The frame has one piece more than there are blocks, and
    holds the markers.
    """

    frame: list[str]
    blocks: list[str]

    def joined(self, blocks: Sequence[str]) -> str:
        """Return the program that has this frame around the given blocks."""
        return "".join(a + b for a, b in zip(self.frame, [*blocks, ""], strict=True))


def lines_of(text: str) -> list[str]:
    """Split a text into lines, keeping their ends.

    `splitlines` will not do, since it also breaks at a form feed inside a string.
    """
    return re.findall(r"[^\n]*\n|[^\n]+", text)


def is_marker(line: str) -> bool:
    """Return whether a line marks the start or the end of a block."""
    return "EVOLVE-BLOCK-" in line and bool(_MARKER.match(line))


def has_markers(text: str) -> bool:
    """Return whether any line of a text marks the start or the end of a block."""
    return any(map(is_marker, lines_of(text)))


def split(text: str) -> Parts:
    """Split a program into frame and blocks. Raise `InputError` if its markers do not pair up."""
    pieces: list[list[str]] = [[]]
    opened = 0  # This is the line on which the open block starts, or 0 outside a block.
    for number, line in enumerate(lines_of(text), 1):
        if not is_marker(line):
            pieces[-1].append(line)
        elif "EVOLVE-BLOCK-START" in line:
            if opened:
                raise InputError(f"line {number}: a block starts inside that of line {opened}")
            opened = number
            pieces[-1].append(line)
            pieces.append([])
        else:
            if not opened:
                raise InputError(f"line {number}: EVOLVE-BLOCK-END has no EVOLVE-BLOCK-START")
            opened = 0
            pieces.append([line])
    if opened:
        raise InputError(f"line {opened}: EVOLVE-BLOCK-START has no EVOLVE-BLOCK-END")
    texts = ["".join(piece) for piece in pieces]
    if len(texts) == 1:
        return Parts(frame=["", ""], blocks=texts)
    return Parts(frame=texts[::2], blocks=texts[1::2])
