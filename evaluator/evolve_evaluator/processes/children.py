"""Starting and killing child processes, each under a keeper."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import psutil

Child: TypeAlias = "subprocess.Popen[bytes]"
"""The keeper, whose pipes and exit code are those of the command."""

_CLEARING_SECONDS = 10


def python_module(name: str, *args: str) -> list[str]:
    # -P: a file in the user's folder must not shadow a module that the child needs.
    return [sys.executable, "-P", "-m", name, *args]


def import_path() -> str:
    """A PYTHONPATH with which a child finds the modules that this process finds, in any folder."""
    return os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100


def start_child(command: Sequence[str], **options: Any) -> Child:
    """Neither the command nor anything that it starts outlives this process, or gets its Ctrl-C."""
    keeper = python_module("evolve_evaluator.processes.keeper", str(os.getpid()))
    return subprocess.Popen([*keeper, *command], start_new_session=True, **options)


def kill_child(child: Child) -> None:
    """End a child, and whatever it started."""
    if sys.platform != "win32":
        child.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(_CLEARING_SECONDS)
    if child.poll() is None:
        with contextlib.suppress(psutil.Error):
            for descendant in psutil.Process(child.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    descendant.kill()
        child.kill()
    child.wait()


def describe_exit(code: int) -> str:
    """For an exit code of Python's or of a shell's."""
    with contextlib.suppress(ValueError):
        return signal.Signals(-code if code < 0 else code - 128).name
    return f"exit code {code}"
