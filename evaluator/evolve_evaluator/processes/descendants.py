"""This module keeps hold of the processes below one, measures their memory and kills them."""

import contextlib
import ctypes
import os
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_POLL_SECONDS = 0.002
_CENSUS_SECONDS = 0.5
"""Listing every process is slow, so all checks of memory share one list for this long."""


def adopt_orphans() -> None:
    """On Linux, inherit descendants whose parent ends, so that not even a daemon gets away."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)


def kill_below(pid: int) -> None:
    """Kill the descendants that a process has at this moment."""
    with contextlib.suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                process.kill()


def kill_descendants() -> None:
    """Kill all descendants of this process, including those that they start meanwhile."""
    while _has_children() and (found := psutil.Process().children(recursive=True)):
        for process in found:
            with contextlib.suppress(psutil.Error, OSError):
                # Kill the whole group, since its members may fork faster than they are listed.
                if sys.platform != "win32" and (group := os.getpgid(process.pid)) != os.getpgrp():
                    os.killpg(group, signal.SIGKILL)
                process.kill()
        time.sleep(_POLL_SECONDS)


def _has_children() -> bool:
    """Reap the children that have ended, and return whether any is left."""
    try:
        while sys.platform != "win32" and os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def exceeds_memory(pid: int, limit_mb: float) -> bool:
    """Return whether the descendants of `pid` together hold more memory than `limit_mb`."""
    children = _children_by_parent(int(time.monotonic() / _CENSUS_SECONDS))
    below = list(children.get(pid, ()))
    for each in below:
        below += children.get(each, ())
    # Forked processes share pages, which only the second and slower measure counts once.
    return all(
        sum(_memory_bytes(each, exact) for each in below) > limit_mb * 1e6
        for exact in (False, True)
    )


@lru_cache(1)
def _children_by_parent(_period: int) -> Mapping[int, list[int]]:
    """Return the children of every process. The result is cached until `_period` changes."""
    children = defaultdict(list)
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error):
            children[psutil.Process(pid).ppid()].append(pid)
    return children


def _memory_bytes(pid: int, exact: bool) -> int:
    """Return a process's resident memory. If `exact`, count only its share of shared pages."""
    try:
        process = psutil.Process(pid)
        if exact and sys.platform == "linux":
            with contextlib.suppress(psutil.AccessDenied):
                return int(process.memory_full_info().pss)
        return int(process.memory_info().rss)
    except psutil.Error:
        return 0
