"""Memory shared with a worker: a count of its calls into the problem, and its current formula."""

import mmap
import struct
from pathlib import Path

_BEATS = struct.Struct("Q")
_SIZE = 1 << 16


class Pulse:
    def __init__(self, path: Path) -> None:
        with path.open("r+b") as file:
            file.write(bytes(_SIZE))
            file.flush()
            self._memory = mmap.mmap(file.fileno(), _SIZE)

    @property
    def beats(self) -> int:
        return int(_BEATS.unpack_from(self._memory)[0])

    def beat(self) -> None:
        _BEATS.pack_into(self._memory, 0, self.beats + 1)

    @property
    def subject(self) -> str:
        return self._memory[_BEATS.size :].partition(b"\0")[0].decode(errors="replace")

    @subject.setter
    def subject(self, text: str) -> None:
        data = text.encode(errors="replace")[: _SIZE - _BEATS.size - 1] + b"\0"
        self._memory[_BEATS.size : _BEATS.size + len(data)] = data
