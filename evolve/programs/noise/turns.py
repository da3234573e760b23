"""Where time is an objective, a machine's workers take turns, so that none slows another."""

import contextlib
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from evolve.workers.local import count_cores

_TIME = re.compile(
    r"(?i)second|time|latency|duration|elapsed|speed|throughput|(?<![a-z])([mnu]?s|secs?)(?![a-z])"
)
_CORES_PER_TURN = 4
"""Cores share caches and often a second thread, so a timed evaluation gets this many to itself."""
_POLL_SECONDS = 0.005


def is_timed(objectives: Sequence[str]) -> bool:
    """Return whether the name of any objective says that it is a time or a speed."""
    return any(map(_TIME.search, objectives))


class Turns:
    """Turns limit how many workers of one task evaluate at once on this machine."""

    def __init__(self, task_key: str, beat: Callable[[], None]) -> None:
        """Share locks with all workers that have the same key. `beat` is called while waiting."""
        stem = Path(tempfile.gettempdir(), f"evolve-turn-{os.getuid()}-{task_key}")
        count = max(1, count_cores() // _CORES_PER_TURN)
        self._locks = [FileLock(f"{stem}-{number}.lock") for number in range(count)]
        self._beat = beat

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        """Wait for a turn, and hold it for the block."""
        lock = self._acquire()
        try:
            yield
        finally:
            lock.release()

    def _acquire(self) -> FileLock:
        while True:
            for lock in self._locks:
                with contextlib.suppress(Timeout):
                    lock.acquire(blocking=False)
                    return lock
            self._beat()
            time.sleep(_POLL_SECONDS)
