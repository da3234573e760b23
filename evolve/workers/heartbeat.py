"""A worker shows through shared memory that it is alive, and which candidate it is on."""

import mmap
import os
import struct
from collections.abc import Mapping
from pathlib import Path

_BEATS = struct.Struct("Q")
_SIZE = 1 << 16


class Heartbeat:
    """A Heartbeat holds a count of a worker's signs of life, and the subject of its work.

    The subject is a text that identifies the candidate being evaluated. The worker writes both, and
    its parent reads them.
    """

    def __init__(self, folder: Path) -> None:
        """Map the shared file in `folder`, which is the worker's own temporary folder."""
        self.folder = folder
        with (folder / "heartbeat").open("a+b") as file:
            # On a full disk, touching a part of the map that was never written ends a process.
            file.write(bytes(_SIZE - file.tell()))
            file.flush()
            self._memory = mmap.mmap(file.fileno(), _SIZE)
        self._pid = os.getpid()
        self._fatal: Mapping[str, str] = {}

    @property
    def beats(self) -> int:
        """Return the number of beats so far."""
        return int(_BEATS.unpack_from(self._memory)[0])

    def beat(self) -> None:
        """Count one sign of life, which restarts the worker's time limit."""
        if os.getpid() != self._pid:
            # The user's code forked, and the copy returned here. It must not act as a worker too.
            os._exit(0)
        _BEATS.pack_into(self._memory, 0, self.beats + 1)

    def begin(self, fatal: Mapping[str, str]) -> None:
        """Start a job, or start it again after a crash.

        `fatal` maps each subject that killed a worker in an earlier try of this job to its error.
        """
        self._fatal = fatal
        self.announce("")

    def announce(self, subject: str) -> str | None:
        """Tell the parent process that `subject` is about to be evaluated.

        If that subject has already killed a worker during this job, return the error that it
        caused, so that the caller can skip it. Otherwise return None.
        """
        self.beat()
        data = subject.encode(errors="replace")[: _SIZE - _BEATS.size - 1] + b"\0"
        self._memory[_BEATS.size : _BEATS.size + len(data)] = data
        return self._fatal.get(subject)

    @property
    def subject(self) -> str:
        """Return the subject that was last announced."""
        return self._memory[_BEATS.size :].partition(b"\0")[0].decode(errors="replace")
