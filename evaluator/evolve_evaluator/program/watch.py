"""This module watches one evaluation from outside: its reports, its output and its limits."""

import contextlib
import json
import os
import select
import shutil
import signal
import sys
import time
from collections.abc import Set
from functools import cache
from io import FileIO
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from evolve_evaluator.processes.children import describe_exit
from evolve_evaluator.processes.descendants import kill_descendants
from evolve_evaluator.program.meter import Meter
from evolve_evaluator.program.plan import MAX_STAGES
from evolve_evaluator.program.workspace.view import View

MAX_PROCESSES = 256
_MAX_OUTPUT_BYTES = 10_000_000
_OUTPUT_KEPT = 4000
_MAX_FILES = 20_000
_READ_BYTES = 1 << 16
_FILES_BETWEEN_READS = 100
_NOTABLE_BYTES = 500_000
_POLL_SECONDS = 0.05
_EXIT_POLL_SECONDS = 0.002
_DISK_CHECK_SECONDS = 0.05
_DISK_CHECK_PAUSE_FACTOR = 10
"""The pause after a check of the disk is at least this many times as long as the check took."""


class Limits(NamedTuple):
    """Limits bound the time and the disk space of one evaluation."""

    seconds: float
    """Each stage may take this long."""
    disk_mb: int


class Ending(NamedTuple):
    """An Ending says how a watched child ended, and what it had written."""

    cause: str | None
    """This says which limit stopped the child, or that it died before its last report."""
    exit_code: int
    channel: bytes
    """This is all of a command's standard output."""
    report: dict[str, Any]
    """This is the last report of a child that calls an evaluator."""
    output: str
    """This is the end of all else that the child printed."""
    measured: dict[str, float]


@cache
def _loadavg_descriptor() -> int:
    """Return a file descriptor of /proc/loadavg, which is opened only once."""
    return os.open("/proc/loadavg", os.O_RDONLY)


def count_threads() -> int:
    """Return the number of threads on the whole machine, or 0 if that cannot be told cheaply."""
    with contextlib.suppress(OSError, ValueError, IndexError):
        return int(os.pread(_loadavg_descriptor(), 200, 0).split()[3].partition(b"/")[2])
    return 0


def can_spare() -> bool:
    """Return whether this system lets the runner keep a child, and tell it from the others."""
    if not Path(f"/proc/self/task/{os.getpid()}/children").exists():
        return False
    descriptors = _exit_descriptors(os.getpid())
    for descriptor in descriptors:
        os.close(descriptor)
    return bool(descriptors)


def children_of(pid: int) -> set[int]:
    """Return the children of a process's main thread."""
    with FileIO(f"/proc/{pid}/task/{pid}/children") as file:
        return set(map(int, file.readall().split()))


def kill_all_but(spared: Set[int]) -> None:
    """Kill the processes below this one, but for the `spared` children and what is below those."""
    if not spared:
        kill_descendants()
        return
    # The children of those that are killed become this process's own, for the next round.
    while children := children_of(os.getpid()) - spared:
        for child in children:
            with contextlib.suppress(OSError):
                if (group := os.getpgid(child)) not in (os.getpgrp(), *spared):
                    os.killpg(group, signal.SIGKILL)
            os.kill(child, signal.SIGKILL)
        # None is waited for in particular, since one may not end before its tracer has.
        time.sleep(_EXIT_POLL_SECONDS)
        for child in children:
            os.waitpid(child, os.WNOHANG)


def _exit_descriptors(child: int) -> list[int]:
    """Return a descriptor that gets ready when the child ends, if the system offers one."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            return [os.pidfd_open(child)]
    return []


class _UnlinkedFiles:
    """These are the files without a name, as of `TemporaryFile`, that an evaluation holds open."""

    def __init__(self, folder: Path) -> None:
        """Count only the files on the disk of `folder`."""
        self._disk = folder
        self._free = shutil.disk_usage(self._disk).free
        self._size = 0

    def size(self) -> int:
        """Return their size in all. Only Linux shows them, in /proc.

        Listing processes is slow, so it is skipped while there were none and the disk's free space
        has stayed the same.
        """
        with contextlib.suppress(OSError):
            free = shutil.disk_usage(self._disk).free
            if self._size or abs(free - self._free) > _NOTABLE_BYTES:
                self._free, self._size = free, self._measure(self._disk.stat().st_dev)
        return self._size

    @staticmethod
    def _measure(device: int) -> int:
        sizes = {}
        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(OSError):
                for descriptor in Path(f"/proc/{process.pid}/fd").iterdir():
                    with contextlib.suppress(OSError):
                        status = descriptor.stat()
                        if status.st_nlink == 0 and status.st_dev == device:
                            sizes[status.st_ino] = status.st_size
        return sum(sizes.values())


class Watch:
    """A Watch collects the reports and output of one evaluation, and ends it at any limit."""

    def __init__(
        self,
        meter: Meter,
        channel: int,
        output: int,
        views: list[View],
        limits: Limits,
        is_command: bool,
        spared: Set[int],
    ) -> None:
        """Start the `meter`'s child, which leads a process group and writes to the two pipes.

        The `channel` carries a command's standard output, or else reports as lines of JSON. At the
        end, every process below this one is killed but `spared`.
        """
        self._child = meter.child
        self._spared = spared
        self._views = views
        self._unlinked = _UnlinkedFiles(views[0].folder)
        self._limits = limits
        self._is_command = is_command
        self._channel = bytearray()
        self._output = bytearray()
        self._pipes = {channel: self._channel, output: self._output}
        self._last_report: dict[str, Any] = {}
        self._bytes_read = self._report_count = 0
        self._usual_threads = count_threads()
        self._exits = _exit_descriptors(meter.child)
        self._meter = meter
        meter.start()
        self._deadline = time.monotonic() + limits.seconds

    def ending(self) -> Ending:
        """Wait for the child's end, and return how it ended. No process of it is left."""
        try:
            cause = self._wait()
        finally:
            measured = self._meter.finish()
            kill_all_but(self._spared)
        while self._read(0) and self._bytes_read <= _MAX_OUTPUT_BYTES:
            pass
        for descriptor in (*self._pipes, *self._exits):
            os.close(descriptor)
        output = self._output.decode(errors="replace")
        exit_code = self._meter.exit_code or 0
        return Ending(cause, exit_code, bytes(self._channel), self._last_report, output, measured)

    def _wait(self) -> str | None:
        """Wait until the child is done, dies or passes a limit, and return any cause of failure."""
        next_disk_check = time.monotonic() + _DISK_CHECK_SECONDS
        while True:
            self._read(_POLL_SECONDS if self._pipes or self._exits else _EXIT_POLL_SECONDS)
            if self._bytes_read > _MAX_OUTPUT_BYTES:
                return f"it printed more than {_MAX_OUTPUT_BYTES // 10**6} MB"
            if self._last_report.get("done"):
                return self._check_disk()
            if self._meter.has_ended():
                self._meter.stop_clock()
                if self._is_command:
                    return self._check_disk()
                self._read(0)
                ending = describe_exit(self._meter.exit_code or 0)
                return None if self._last_report.get("done") else f"it ended early, with {ending}"
            if time.monotonic() > self._deadline:
                return f"it passed the time limit of {self._limits.seconds:g} s (worker.timeout)"
            if cause := self._check_processes():
                return cause
            if time.monotonic() > next_disk_check:
                began = time.monotonic()
                if cause := self._check_disk():
                    return cause
                pause = _DISK_CHECK_PAUSE_FACTOR * (time.monotonic() - began)
                next_disk_check = time.monotonic() + max(_DISK_CHECK_SECONDS, pause)

    def _read(self, seconds: float) -> bool:
        """Read from the pipes, waiting up to `seconds`, and return whether any was ready."""
        ready = select.select([*self._pipes, *self._exits], [], [], seconds)[0]
        pipes = [pipe for pipe in ready if pipe in self._pipes]
        for pipe in pipes:
            if data := os.read(pipe, _READ_BYTES):
                self._pipes[pipe] += data
                self._bytes_read += len(data)
            else:
                os.close(pipe)
                del self._pipes[pipe]
        del self._output[:-_OUTPUT_KEPT]
        if not self._is_command:
            self._take_reports()
        return bool(pipes)

    def _take_reports(self) -> None:
        """Read the whole lines in the channel.

        The child sends a report before each stage, so a report restarts the time limit.
        """
        *lines, unfinished = self._channel.split(b"\n")
        self._channel[:] = unfinished
        for line in lines:
            with contextlib.suppress(ValueError, TypeError, RecursionError):
                self._last_report = dict(json.loads(line))
                self._report_count += 1
                if self._last_report.get("done"):
                    self._meter.stop_clock()
                if self._report_count <= MAX_STAGES:
                    self._deadline = time.monotonic() + self._limits.seconds

    def _check_processes(self) -> str | None:
        """Return a cause of failure if the evaluation has started too many processes.

        Listing processes is slow, so it is skipped unless the number of threads on the machine has
        grown a lot or is unknown.
        """
        if (now := count_threads()) and now < self._usual_threads + MAX_PROCESSES // 2:
            return None
        self._usual_threads = now
        # The processes are paused, or they could multiply faster than they are counted.
        self._signal_group(signal.SIGSTOP)
        if len(psutil.Process().children(recursive=True)) > MAX_PROCESSES:
            return f"it started over {MAX_PROCESSES} processes"
        self._signal_group(signal.SIGCONT)
        return None

    def _signal_group(self, number: int) -> None:
        with contextlib.suppress(OSError):
            os.killpg(self._child, number)

    def _check_disk(self) -> str | None:
        """Return a cause of failure if the evaluation has written too many files or bytes."""
        size = count = 0
        sizes = chain.from_iterable(view.written_sizes() for view in self._views)
        for index, written in enumerate(sizes, 1):
            if index % _FILES_BETWEEN_READS == 0:
                # Otherwise a long listing would count as the evaluation's own time.
                self._read(0)
            if written is not None:
                size += written
                count += 1
            if count > _MAX_FILES:
                return f"it made over {_MAX_FILES:,} files"
        if not self._last_report.get("done") and self._meter.exit_code is None:
            size += self._unlinked.size()
        limit = self._limits.disk_mb
        if size >= limit * 1e6:
            return f"it filled its disk of {limit} MB (sandbox.disk_mb)"
        return None
