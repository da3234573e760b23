"""Child processes that never outlive their parent, even if it is killed."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from typing import Any

import psutil

_PR_SET_PDEATHSIG = 1


def start_child(module: str, *args: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Run a module of ours, whose `main` starts with `follow_parent`."""
    # -P: a file in the user's folder must not shadow a module that the child needs.
    command = [sys.executable, "-P", "-m", module, str(os.getpid()), *args]
    return subprocess.Popen(command, start_new_session=True, **options)


def follow_parent() -> list[str]:
    """Arrange to end with the parent, which also decides about Ctrl-C. Gives the arguments."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # The thread below cannot run while compiled code holds the interpreter.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_exit_after, args=[int(sys.argv[1])], daemon=True).start()
    return sys.argv[2:]


def _exit_after(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def kill_child(process: "subprocess.Popen[bytes]") -> None:
    """End a child, and whatever it started."""
    if process.poll() is None:
        with contextlib.suppress(psutil.Error):
            for descendant in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    descendant.kill()
        process.kill()
    process.wait()
