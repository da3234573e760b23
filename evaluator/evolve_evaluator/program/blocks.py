"""The parts of a program that may change: those between its markers, or else all of it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from evolve_evaluator.errors import InputError

_MARKER = re.compile(r"\W*EVOLVE-BLOCK-(START|END)\b")


class Parts(NamedTuple):
    """Whole lines. The frame has one piece more than there are blocks, and holds the markers."""

    frame: list[str]
    blocks: list[str]

    def joined(self, blocks: Sequence[str]) -> str:
        """The frame around other blocks."""
        return "".join(a + b for a, b in zip(self.frame, [*blocks, ""], strict=True))


def lines_of(text: str) -> list[str]:
    """With their ends. Not `splitlines`, which also breaks at a form feed inside a string."""
    return re.findall(r"[^\n]*\n|[^\n]+", text)


def is_marker(line: str) -> bool:
    return "EVOLVE-BLOCK-" in line and bool(_MARKER.match(line))


def has_markers(text: str) -> bool:
    return any(map(is_marker, lines_of(text)))


def split(text: str) -> Parts:
    pieces: list[list[str]] = [[]]
    opened = 0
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
    return Parts(texts[::2], texts[1::2]) if len(texts) > 1 else Parts(["", ""], texts)
