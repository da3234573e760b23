"""This module is the life of the kept process, which does an evaluator's imports and then forks.

It talks to the runner over a socket, in lines of JSON, and never holds a program.
"""

import os
import signal
import socket
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn, TypeAlias

from evolve_evaluator.program.forking import Launcher, connect_output
from evolve_evaluator.program.imports.generators import Generators
from evolve_evaluator.program.messages import receive, send
from evolve_evaluator.program.outcome import Outcome
from evolve_evaluator.program.plan import Plan
from evolve_evaluator.program.preloading import Preloader
from evolve_evaluator.program.sandbox.namespaces import allow_tracing

_Calls: TypeAlias = Sequence[Callable[[], object]]


class Parts(NamedTuple):
    """Parts are what a kept process takes over from the runner."""

    plan: Plan
    launcher: Launcher
    preloader: Preloader
    stages: Callable[..., Iterator[Outcome]]
    """This is called with the arguments of a request, in the child that serves it."""


class KeptProcess:
    """A KeptProcess is made in a child of the runner, and takes that child over for good."""

    def __init__(self, parts: Parts, line: socket.socket) -> None:
        self._parts = parts
        self._line = line
        self._runners_path = list(sys.path)

    def live(self, steps: _Calls, constant: Collection[str]) -> NoReturn:
        """Enter the sandbox, take the steps, and serve requests. End if a step cannot be kept.

        A random generator in one of the `constant` states is not reseeded.
        """
        try:
            self._parts.launcher.prepare_child(self._line.fileno(), os.open(os.devnull, os.O_RDWR))
            generators = Generators()
            self._take(steps, generators)
            # Programs share this process's sandbox, which so does not keep them from it.
            allow_tracing(False)
            blocked = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            self._serve(
                partial(generators.renewals, constant),
                [
                    partial(allow_tracing, True),
                    partial(signal.pthread_sigmask, signal.SIG_SETMASK, blocked),
                    partial(os.chdir, Path.cwd()),
                ],
            )
        finally:
            os._exit(1)

    def _take(self, steps: _Calls, generators: Generators) -> None:
        """Take each step when the runner asks, and tell it of the doubtful random generators."""
        plan = self._parts.plan
        before = _unforkable(plan)
        # A module that imports the evaluator needs the one that runs, so it must fail here.
        stem = Path(plan.evaluator).stem
        sys.modules.setdefault(stem, None)  # type: ignore[arg-type]
        for step in steps:
            receive(self._line)
            step()
            if _unforkable(plan) - before:
                os._exit(1)
            send(self._line, {each.state: each.is_unused for each in generators.doubtful()})
        if sys.modules[stem] is None:
            del sys.modules[stem]
        sys.stdout.flush()
        sys.stderr.flush()

    def _serve(self, find_renewals: Callable[[], _Calls], preparations: _Calls) -> NoReturn:
        """Answer each request: to evaluate if it brings two pipes, and else to load libraries."""
        os.chdir(self._parts.plan.workspace)
        renewals = find_renewals()
        while True:
            request, pipes = receive(self._line)
            if pipes:
                self._fork(request, pipes, [*renewals, *preparations])
            elif request:
                self._preload(request)
                renewals = find_renewals()  # A library may have brought a generator.
            send(self._line, "done")

    def _fork(
        self,
        arguments: list[object],
        pipes: list[int],
        preparations: _Calls,
    ) -> None:
        """Fork twice and end the middle process, so that the runner adopts and meters the child."""
        channel, output = pipes
        if not (middle := os.fork()):
            if os.fork():
                os._exit(0)
            prepare = partial(_prepare_fork, channel, output, preparations)
            stages = partial(self._parts.stages, *arguments)
            self._parts.launcher.report_stages(prepare, stages, channel)
        os.waitpid(middle, 0)
        os.close(channel)
        os.close(output)

    def _preload(self, names: list[str]) -> None:
        """Load the libraries that evaluations have imported, with the view off the path."""
        path, sys.path = sys.path, self._runners_path
        self._parts.preloader.load(names)
        sys.path = path


def _prepare_fork(channel: int, output: int, preparations: _Calls) -> None:
    connect_output(channel, output)
    for prepare in preparations:
        prepare()


def _unforkable(plan: Plan) -> set[str]:
    """Return all that this process has which a fork would lose, or share with the next fork.

    That is its threads, its open files, and memory that is shared or shows a file of the workspace.
    """
    # Some libraries, such as OpenBLAS, end their threads at a fork and start them again later.
    if not (child := os.fork()):
        os._exit(0)
    os.waitpid(child, 0)
    found = {str(path) for part in ("task", "fd") for path in Path("/proc/self", part).iterdir()}
    maps = Path("/proc/self/maps").read_text(errors="replace").splitlines()
    return found | {each for each in maps if " rw-s " in each or plan.workspace in each}
