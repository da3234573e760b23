"""This module starts and kills child processes, each under a keeper."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from io import BufferedReader
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from evolve_evaluator.processes.descendants import kill_below

Child: TypeAlias = "subprocess.Popen[bytes]"
"""A Child is the keeper's process, whose pipes and exit code are those of the command."""

OWN_PYTHONPATH = "EVOLVE_OWN_PYTHONPATH"
"""This environment variable passes the user's own PYTHONPATH on to a child process."""
_CLEARING_SECONDS = 10
"""A keeper gets this long to clear up before it is killed."""


def python_module(name: str, *args: str) -> list[str]:
    """Return the command that runs a module with this process's Python."""
    # With -P, a file in the user's folder cannot shadow a module that the child needs.
    return [sys.executable, "-P", "-m", name, *args]


def import_path_variables() -> dict[str, str]:
    """Return the variables with which a child, in any folder, finds this process's modules."""

    def absolute(entries: Iterable[str]) -> str:
        return os.pathsep.join(str(Path(entry).absolute()) for entry in entries)

    own = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return {"PYTHONPATH": absolute(sys.path), OWN_PYTHONPATH: absolute(own)}


def start_child(command: Sequence[str], folder: str = "", **options: Any) -> Child:
    """Start a command so that neither it nor anything that it starts outlives this process.

    A go-between process, the keeper, sees to that, and removes the temporary `folder` after they
    have ended. The command does not get this process's Ctrl-C. `options` are passed on to `Popen`.
    """
    keeper = python_module("evolve_evaluator.processes.keeper", str(os.getpid()), folder)
    return subprocess.Popen([*keeper, *command], start_new_session=True, **options)


def claim_pipes() -> tuple[BufferedReader, BinaryIO]:
    """Return private copies of this child's standard input and output.

    That keeps the pipes from the user's code, whose prints then go to standard error.
    """
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return inbox, outbox


def kill_child(child: Child) -> None:
    """End a child, and whatever it started."""
    if sys.platform != "win32":
        child.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(_CLEARING_SECONDS)
    if child.poll() is None:
        kill_below(child.pid)
        child.kill()
    child.wait()


def describe_exit(code: int) -> str:
    """Describe an exit code of Python's or of a shell's, by its signal's name if it has one."""
    with contextlib.suppress(ValueError):
        return signal.Signals(-code if code < 0 else code - 128).name
    return f"exit code {code}"
