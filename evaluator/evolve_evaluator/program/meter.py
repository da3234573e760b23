"""This module measures the time and memory of an evaluation from outside its process."""

import contextlib
import os
import signal
import sys
import time
from typing import NamedTuple

_BYTES_PER_UNIT_OF_MAXRSS = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    """A Usage says what a process has used, with the processes that it has waited for."""

    cpu_seconds: float = 0.0
    peak_bytes: int = 0


def wait_for(child: int, options: int = 0) -> tuple[int | None, Usage]:
    """Return a child's wait status and its usage. With `WNOHANG`, the status may be None."""
    changed, status, used = os.wait4(child, options)
    usage = Usage(used.ru_utime + used.ru_stime, used.ru_maxrss * _BYTES_PER_UNIT_OF_MAXRSS)
    return status if changed else None, usage


def wait_for_meter() -> None:
    """Pause this child, whose set-up is done, until its parent has started a `Meter`."""
    os.kill(os.getpid(), signal.SIGSTOP)


class Meter:
    """A Meter waits for a child, and tells what it used after it called `wait_for_meter`.

    Every figure comes from the kernel or from this process's clock, so the child cannot forge it.
    """

    def __init__(self, child: int, is_command: bool) -> None:
        self.child = child
        self._is_command = is_command
        self._before = self._after = Usage()
        self._started_at = 0.0
        self._stopped_at: float | None = None
        self.exit_code: int | None = None
        """This is None until the child has been waited for."""

    def start(self) -> None:
        """Wait until the child pauses, note what it has used so far, and let it go on."""
        status, self._before = wait_for(self.child, os.WUNTRACED)
        assert status is not None
        self._after = self._before
        self._started_at = time.perf_counter()
        if os.WIFSTOPPED(status):
            os.kill(self.child, signal.SIGCONT)
        else:
            self.exit_code = os.waitstatus_to_exitcode(status)

    def stop_clock(self) -> None:
        """End the wall time now, unless it has ended already."""
        if self._stopped_at is None:
            self._stopped_at = time.perf_counter()

    def has_ended(self) -> bool:
        """Return whether the child has ended, without waiting for it."""
        self._reap(os.WNOHANG)
        return self.exit_code is not None

    def finish(self) -> dict[str, float]:
        """Kill the child's process group, and return the figures for `Result.measured`."""
        self.stop_clock()
        assert self._stopped_at is not None
        with contextlib.suppress(OSError):
            os.killpg(self.child, signal.SIGKILL)
        self._reap(0)
        before, after = self._before, self._after
        # A command replaces the forked Python, so none of that one's memory is a part of its own.
        memory = after.peak_bytes - (0 if self._is_command else before.peak_bytes)
        return {
            "seconds": self._stopped_at - self._started_at,
            "cpu_seconds": after.cpu_seconds - before.cpu_seconds,
            "memory_mb": memory / 1e6,
        }

    def _reap(self, options: int) -> None:
        if self.exit_code is None:
            status, usage = wait_for(self.child, options)
            if status is not None:
                self.exit_code, self._after = os.waitstatus_to_exitcode(status), usage
