"""A keeper stands between a parent and its child, and kills all that is left when either ends.

A parent that dies by `kill -9` clears nothing up, and a child that crashes leaves its own children
holding its pipes. So a third process, which runs nobody's code, has that job.

Usage: python -m evolve_evaluator.processes.keeper PARENT_PID FOLDER_OR_NOTHING COMMAND...
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil

from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.processes.descendants import adopt_orphans, kill_below, kill_descendants

_PR_SET_PDEATHSIG = 1
_POLL_SECONDS = 0.2
_COMMAND_NOT_FOUND = 127


def main() -> int:
    """Run the command, clear up, and return its exit code as a shell would (128 + signal)."""
    parent, folder, *command = sys.argv[1:]
    adopt_orphans()
    ending = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: ending.set())
    try:
        child = subprocess.Popen(command, preexec_fn=_detach_child if os.name == "posix" else None)
    except OSError as error:
        print(f"Cannot run {command[0]}: {error.strerror}.", file=sys.stderr)
        return _COMMAND_NOT_FOUND
    threading.Thread(
        target=_kill_after_parent, args=[ending, int(parent), child.pid], daemon=True
    ).start()
    code = _exit_code(child)
    kill_descendants()
    _kill_group(child.pid)
    if folder:
        remove_tree(Path(folder))
    return code if code >= 0 else 128 - code


def _detach_child() -> None:
    """Put the child in its own process group, which can be signalled without hitting the keeper.

    This runs in the child. On Linux it also makes the child end if the keeper is killed.
    """
    os.setpgid(0, 0)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _kill_after_parent(ending: threading.Event, parent_pid: int, child_pid: int) -> None:
    """Wait until the parent ends or `ending` is set, then kill the child and its descendants."""
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(parent_pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            if ending.wait(_POLL_SECONDS):
                break
    # Descendants come first: where orphans are not adopted, they cannot be found afterwards.
    kill_below(os.getpid())
    _kill_group(child_pid)


def _kill_group(group: int) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def _exit_code(child: "subprocess.Popen[bytes]") -> int:
    """Wait for the child and return its exit code, meanwhile reaping the orphans that end."""
    while sys.platform != "win32":
        pid, status = os.wait()
        if pid == child.pid:
            child.returncode = os.waitstatus_to_exitcode(status)
            break
    return child.wait()


if __name__ == "__main__":
    os._exit(main())
