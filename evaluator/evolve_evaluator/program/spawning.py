"""This module starts a program's commands from one sandboxed process, on Linux.

To fork Python and enter the sandbox takes several times as long as a small command. So that is done
once for each program, and the process in the sandbox spawns a shell for each case.
"""

import contextlib
import os
import select
import signal
import socket
import time
from functools import partial
from pathlib import Path
from typing import NoReturn

from evolve_evaluator.program.forking import Launcher
from evolve_evaluator.program.messages import ask, receive, send
from evolve_evaluator.program.meter import Meter, Usage, wait_for
from evolve_evaluator.program.plan import Plan
from evolve_evaluator.program.sandbox.namespaces import allow_tracing
from evolve_evaluator.program.watch import Ending, can_spare, children_of, kill_all_but

_GATE = "read -r _ <&3; exec 3<&-; "
"""A shell waits here until the runner has started its clock, and closes the pipe to let it go."""


class Spawner:
    """A Spawner runs a launcher's shell commands through a process that stays in its sandbox."""

    def __init__(self, plan: Plan, launcher: Launcher) -> None:
        self._launcher = launcher
        self._is_possible = can_spare() and not plan.gpu
        self._line: socket.socket | None = None
        self._pid = 0

    def shell(self, command: str, stdin: Path | None = None) -> Ending:
        """Run a shell command, which reads the file `stdin` if there is one."""
        if self._is_possible:
            try:
                return self._launcher.launch(partial(self._spawn, command, stdin), is_command=True)
            except ConnectionError:
                self.end()
        return self._launcher.shell(command, stdin)

    def end(self) -> None:
        """End the process, whose children the runner adopts. The next command starts another."""
        if self._line:
            self._line.close()
            self._line = None
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
            self._launcher.spared.remove(self._pid)

    def _spawn(self, command: str, stdin: Path | None, channel: int, output: int) -> Meter:
        line = self._line or self._start()
        source = os.open(stdin or os.devnull, os.O_RDONLY)
        gate, to_gate = os.pipe()
        try:
            child = ask(line, command, [source, channel, output, gate])
        except OSError:
            # This comes first, so that a shell which is waiting at the gate never passes it.
            self.end()
            kill_all_but(self._launcher.spared)
            os.close(to_gate)
            raise
        finally:
            os.close(source)
            os.close(gate)
        return _SpawnedMeter(child, to_gate, self)

    def _start(self) -> socket.socket:
        self._line, far_end = socket.socketpair()
        if not (pid := os.fork()):
            _serve(self._launcher, far_end)
        far_end.close()
        self._pid = pid
        self._launcher.spared.add(pid)
        return self._line

    def reap(self, child: int) -> tuple[int | None, Usage]:
        """Return the wait status of a command that has ended, and all that it used."""
        assert self._line
        # Nothing of the program may be left to kill or pause the process while it answers.
        kill_all_but({*self._launcher.spared, child})
        with contextlib.suppress(ConnectionError):
            if children_of(self._pid) == {child}:
                os.kill(self._pid, signal.SIGCONT)
                status, usage = ask(self._line, child)
                return status, Usage(*usage)
        self.end()
        return wait_for(child)


class _SpawnedMeter(Meter):
    """A _SpawnedMeter measures a command whose parent is a spawner's process, not the runner."""

    def __init__(self, child: int, gate: int, spawner: Spawner) -> None:
        super().__init__(child, is_command=True)
        self._gate = gate
        self._spawner = spawner
        self._exit = os.pidfd_open(child)

    def start(self) -> None:
        self._started_at = time.perf_counter()
        os.close(self._gate)

    def has_ended(self) -> bool:
        return bool(select.select([self._exit], [], [], 0)[0])

    def _reap(self, options: int) -> None:
        select.select([self._exit], [], [])
        os.close(self._exit)
        status, self._after = self._spawner.reap(self.child)
        assert status is not None
        self.exit_code = os.waitstatus_to_exitcode(status)


def _serve(launcher: Launcher, line: socket.socket) -> NoReturn:
    """Enter the sandbox, then spawn a command if a request has pipes, and else reap a child."""
    try:
        launcher.isolate(line.fileno(), os.open(os.devnull, os.O_WRONLY))
        # Commands share this process's sandbox, which so does not keep them from their figures.
        allow_tracing(False)
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        view, environment = Path.cwd(), dict(os.environb)
        while True:
            request, descriptors = receive(line)
            if descriptors:
                os.chdir(view)
                send(line, _spawn_shell(request, descriptors, environment))
            else:
                send(line, wait_for(request))
    finally:
        os._exit(1)


def _spawn_shell(command: str, descriptors: list[int], environment: dict[bytes, bytes]) -> int:
    """Start a shell in its own session, with the `descriptors` as its first, and return its id."""
    child = os.posix_spawn(
        "/bin/sh",
        ["sh", "-c", _GATE + command],
        environment,
        file_actions=[(os.POSIX_SPAWN_DUP2, each, n) for n, each in enumerate(descriptors)],
        setsid=True,
        setsigmask=(),
        setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),
    )
    for descriptor in descriptors:
        os.close(descriptor)
    return child
