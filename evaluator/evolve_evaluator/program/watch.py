"""Watching one evaluation from outside: its reports, its output and its limits."""

import contextlib
import json
import os
import select
import signal
import time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from evolve_evaluator.processes.children import describe_exit
from evolve_evaluator.processes.descendants import kill_descendants

MAX_PROCESSES = 256
_MAX_OUTPUT_BYTES = 10_000_000
_OUTPUT_KEPT = 4000
_MAX_FILES = 20_000
_MAX_STAGES = 3
_POLL_SECONDS = 0.05
_CENSUS_SECONDS = 0.1


class Limits(NamedTuple):
    seconds: float
    """For each stage."""
    disk_mb: int


@cache
def _load_file() -> int:
    return os.open("/proc/loadavg", os.O_RDONLY)


def count_threads() -> int:
    """On the whole machine. Zero where that cannot be told cheaply."""
    with contextlib.suppress(OSError, ValueError, IndexError):
        return int(os.pread(_load_file(), 200, 0).split()[3].partition(b"/")[2])
    return 0


class Watch:
    def __init__(
        self, child: int, reports: int, output: int, scratch: Path, limits: Limits
    ) -> None:
        """`reports` and `output` are pipes from the child, which leads a process group."""
        self._child, self._scratch, self._limits = child, scratch, limits
        self._pipes = {reports: bytearray(), output: bytearray()}
        self._reports, self._output = self._pipes.values()
        self._latest: dict[str, Any] = {}
        self._bytes = self._stages = 0
        self._usual_threads = count_threads()
        self._deadline = time.monotonic() + limits.seconds

    def result(self) -> dict[str, Any]:
        """The last report, with the output and any cause of failure. No process is left."""
        try:
            cause = self._wait()
        finally:
            with contextlib.suppress(OSError):
                os.killpg(self._child, signal.SIGKILL)
                # The usual case needs no list of all processes.
                os.waitpid(self._child, 0)
            kill_descendants()
        self._read(0)
        for pipe in self._pipes:
            os.close(pipe)
        result = self._latest | {"output": self._output.decode(errors="replace")}
        return result | {"error": cause} if cause else result

    def _wait(self) -> str | None:
        census = time.monotonic() + _CENSUS_SECONDS
        while True:
            self._read(_POLL_SECONDS if self._pipes else 0.002)
            if self._bytes > _MAX_OUTPUT_BYTES:
                return f"it printed more than {_MAX_OUTPUT_BYTES // 10**6} MB"
            if self._latest.get("done"):
                return self._overfull()
            ended, status = os.waitpid(self._child, os.WNOHANG)
            if ended:
                self._read(0)
                ending = describe_exit(os.waitstatus_to_exitcode(status))
                return None if self._latest.get("done") else f"it ended early, with {ending}"
            if time.monotonic() > self._deadline:
                return f"it passed the time limit of {self._limits.seconds:g} s (worker.timeout)"
            if cause := self._overcrowded():
                return cause
            if time.monotonic() > census:
                began = time.monotonic()
                if cause := self._overfull():
                    return cause
                census = time.monotonic() + max(_CENSUS_SECONDS, 10 * (time.monotonic() - began))

    def _read(self, seconds: float) -> None:
        for pipe in select.select(list(self._pipes), [], [], seconds)[0]:
            if data := os.read(pipe, 1 << 16):
                self._pipes[pipe] += data
                self._bytes += len(data)
            else:
                os.close(pipe)
                del self._pipes[pipe]
        del self._output[:-_OUTPUT_KEPT]
        *lines, self._reports[:] = self._reports.split(b"\n")
        for line in lines:
            with contextlib.suppress(ValueError, TypeError, RecursionError):
                self._latest = dict(json.loads(line))
                self._stages += 1
                if self._stages <= _MAX_STAGES:
                    self._deadline = time.monotonic() + self._limits.seconds

    def _overcrowded(self) -> str | None:
        """Listing processes is slow, so it waits until the machine has many more than it had."""
        if (now := count_threads()) and now < self._usual_threads + MAX_PROCESSES // 2:
            return None
        self._usual_threads = now
        # Or else they would multiply faster than they are counted.
        self._signal(signal.SIGSTOP)
        if len(psutil.Process().children(recursive=True)) > MAX_PROCESSES:
            return f"it started over {MAX_PROCESSES} processes"
        self._signal(signal.SIGCONT)
        return None

    def _signal(self, number: int) -> None:
        with contextlib.suppress(OSError):
            os.killpg(self._child, number)

    def _overfull(self) -> str | None:
        size = count = 0
        folders = [str(self._scratch)]
        while folders:
            with contextlib.suppress(OSError), os.scandir(folders.pop()) as entries:
                for entry in entries:
                    folders += [entry.path] * entry.is_dir(follow_symlinks=False)
                    size, count = size + entry.stat(follow_symlinks=False).st_size, count + 1
            if count > _MAX_FILES:
                return f"it made over {_MAX_FILES:,} files"
        limit = self._limits.disk_mb
        return (
            f"it filled its disk of {limit} MB (sandbox.disk_mb)" if size >= limit * 1e6 else None
        )
