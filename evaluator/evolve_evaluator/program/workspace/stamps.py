"""This module tells whether a file has changed, mostly without reading it.

A change to a file moves its ctime, which no program can set.
"""

import mmap
import os
import tempfile
import time
from pathlib import Path

_TICK_POLL_SECONDS = 0.001
_COMPARED_BYTES = 1 << 16


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    """Return the facts about a file of which one at least changes whenever the file does."""
    return status.st_ino, status.st_ctime_ns, status.st_size, status.st_mode


def have_same_contents(first: str, second: str) -> bool:
    """Return whether two files of equal size hold the same bytes."""
    one = os.open(first, os.O_RDONLY)
    other = os.open(second, os.O_RDONLY)
    try:
        while chunk := os.read(one, _COMPARED_BYTES):
            if chunk != os.read(other, _COMPARED_BYTES):
                return False
        return True
    finally:
        os.close(one)
        os.close(other)


def wait_for_tick(folder: Path, ctime: int) -> None:
    """Wait until a change on the file system of `folder` gets another ctime than this one."""
    while True:
        # Newer kernels take a finer time once a ctime has been read, so a second try needs no wait.
        for _ in range(2):
            os.utime(folder)
            if folder.stat().st_ctime_ns != ctime:
                return
        time.sleep(_TICK_POLL_SECONDS)


def mapped_writes_move_ctime(folder: Path) -> bool:
    """Return whether a write through `mmap` shows in a file's ctime here. On tmpfs it does not."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(1)
        with mmap.mmap(file.fileno(), 1) as memory:
            before = os.fstat(file.fileno()).st_ctime_ns
            wait_for_tick(folder, before)
            memory[0] += 1
        return os.fstat(file.fileno()).st_ctime_ns != before
