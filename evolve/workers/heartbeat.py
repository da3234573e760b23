"""Memory shared with a worker: a count of its calls into the problem, and its current candidate."""

import mmap
import os
import struct
from collections.abc import Mapping
from pathlib import Path

_BEATS = struct.Struct("Q")
_SIZE = 1 << 16


class Heartbeat:
    def __init__(self, folder: Path) -> None:
        """`folder` is the worker's own temporary one."""
        self.folder = folder
        with (folder / "heartbeat").open("a+b") as file:
            file.truncate(_SIZE)
            self._memory = mmap.mmap(file.fileno(), _SIZE)
        self._pid = os.getpid()
        self._fatal: Mapping[str, str] = {}

    @property
    def beats(self) -> int:
        return int(_BEATS.unpack_from(self._memory)[0])

    def beat(self) -> None:
        if os.getpid() != self._pid:
            # The user's code forked, and the copy came back from it. There is only one worker.
            os._exit(0)
        _BEATS.pack_into(self._memory, 0, self.beats + 1)

    def begin(self, fatal: Mapping[str, str]) -> None:
        """Start a job, knowing which subjects killed a worker in earlier attempts at it."""
        self._fatal = fatal
        self.announce("")

    def announce(self, subject: str) -> str | None:
        """Name what is about to be evaluated. Gives its error, if it has killed a worker."""
        self.beat()
        data = subject.encode(errors="replace")[: _SIZE - _BEATS.size - 1] + b"\0"
        self._memory[_BEATS.size : _BEATS.size + len(data)] = data
        return self._fatal.get(subject)

    @property
    def subject(self) -> str:
        return self._memory[_BEATS.size :].partition(b"\0")[0].decode(errors="replace")
