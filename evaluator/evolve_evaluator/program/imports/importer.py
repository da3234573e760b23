"""This module starts a kept process where that is safe and pays, and has it fork evaluations."""

import contextlib
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from evolve_evaluator.processes.descendants import kill_descendants
from evolve_evaluator.program.imports.kept import KeptProcess, Parts
from evolve_evaluator.program.imports.opening import opening_steps
from evolve_evaluator.program.messages import ask, receive, send
from evolve_evaluator.program.meter import Meter
from evolve_evaluator.program.sandbox.namespaces import call_libc
from evolve_evaluator.program.watch import Ending, can_spare, children_of

_SLOW_SECONDS = 0.1
_CLOCK_SEED_SECONDS = 1.0
"""Two imports lie this far apart, so that a seed from the clock does not pass for a constant."""
_IN_OPEN = 0x20


class _Step(NamedTuple):
    """A _Step is a statement of the opening that a kept process has taken without harm."""

    seconds: float
    generators: dict[str, bool]
    """This tells for the state of each doubtful random generator whether that is unused."""


class _Kept(NamedTuple):
    """A _Kept is the runner's hold on a kept process."""

    pid: int
    line: socket.socket
    settings: object
    """These are the `_settings_of` the process before any program ran."""


class Importer:
    """An Importer calls the evaluator in forks of a kept process, or else of the runner."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._steps = opening_steps(parts.plan) if _can_keep(parts) else []
        self._is_decided = not self._steps
        self._kept: _Kept | None = None
        self._imported: list[str] = []
        self._clean_at = 0

    def note_clean_views(self) -> None:
        """Count each file that changes in the views from now on as the program's."""
        if self._steps:
            os.utime(self._parts.plan.workspace)
            self._clean_at = Path(self._parts.plan.workspace).stat().st_ctime_ns

    def prepare(self) -> None:
        """Start a kept process if one is due. The views must hold a built program, and no case."""
        if self._kept and not self._wake(self._kept):
            self.forget()
        if not self._is_decided:
            self._is_decided = True
            try:
                self._keep_what_is_safe()
            except OSError:
                self._end()

    def forget(self) -> None:
        """End the kept process, so that the next evaluation tries the imports anew."""
        self._end()
        self._is_decided = not self._steps

    def preload(self, names: list[str]) -> None:
        """Keep the safe ones among the modules that an evaluation has imported loaded."""
        self._parts.preloader.load(names)
        self._imported = names

    def call(self, texts: dict[str, str], case: str | None, test: bool) -> Ending:
        """Go through the evaluator's stages in a child.

        A `test` imports anew, since it is rare, and may have files that a search does not.
        """
        launcher, arguments = self._parts.launcher, (texts, case, test)
        if self._kept and not test:
            try:
                return launcher.launch(partial(self._fork, self._kept, arguments), is_command=False)
            except ChildProcessError:
                self.forget()
        return launcher.call(partial(self._parts.stages, *arguments))

    def _wake(self, kept: _Kept) -> bool:
        """Pass new libraries on to the kept process, and return whether that is as it was."""
        try:
            os.kill(kept.pid, signal.SIGCONT)
            ask(kept.line, self._imported)
            return _settings_of(kept.pid) == kept.settings
        except (OSError, ValueError):
            return False

    def _fork(self, kept: _Kept, arguments: object, channel: int, output: int) -> Meter:
        try:
            ask(kept.line, arguments, [channel, output])
            (child,) = children_of(os.getpid()) - {kept.pid}
        except (OSError, ValueError) as error:
            raise ChildProcessError from error
        return Meter(child, is_command=False)

    def _keep_what_is_safe(self) -> None:
        """Keep a process that has taken the opening's steps up to the first that cannot be kept.

        No later step is taken, since it may depend on that one.
        """
        count = len(self._steps)
        taken = self._start(count, ())
        constant = {state for step in taken for state in step.generators}
        if constant and self._pays(taken):
            time.sleep(max(0, _CLOCK_SEED_SECONDS - sum(step.seconds for step in taken)))
            count = len(taken)
            taken = list(_until_random(self._start(count, constant), constant))
        if len(taken) < count and self._pays(taken):
            count = len(taken)
            taken = self._start(count, constant)
        if len(taken) < count or not self._pays(taken):
            self._end()
        for view in self._parts.launcher.views:
            view.rollback()

    def _pays(self, taken: list[_Step]) -> bool:
        # An objective may be the time. All workers must then agree on whether imports count in it.
        least = _SLOW_SECONDS if self._parts.plan.needs_score else 0
        return sum(step.seconds for step in taken) > least

    def _start(self, count: int, constant: Collection[str]) -> list[_Step]:
        """Start a new kept process on the first `count` steps, and return those that went well."""
        self._end()
        for view in self._parts.launcher.views:
            view.rollback()
        line, far_end = socket.socketpair()
        if not (pid := os.fork()):
            KeptProcess(self._parts, far_end).live(self._steps[:count], constant)
        far_end.close()
        line.settimeout(self._parts.plan.timeout)
        self._kept = kept = _Kept(pid, line, None)
        self._parts.launcher.spared.add(pid)
        taken: list[_Step] = []
        with _watching_opens(self._programs_files()) as opened:
            while len(taken) < count and (step := self._next_step(kept, opened)):
                taken.append(step)
        if len(taken) < count:
            self._end()
        else:
            self._kept = kept._replace(settings=_settings_of(pid))
        return taken

    def _next_step(self, kept: _Kept, opened: int) -> _Step | None:
        """Have one step taken. Return None if it fails, opens the program, or leaves anything."""
        began, answers = time.monotonic(), kept.line.fileno()
        with contextlib.suppress(OSError, ValueError):
            send(kept.line, "go on")
            ready = select.select([answers, opened], [], [], self._parts.plan.timeout)[0]
            if ready == [answers]:
                step = _Step(time.monotonic() - began, receive(kept.line)[0])
                if not (select.select([opened], [], [], 0)[0] or self._has_left_anything(kept)):
                    return step
        return None

    def _has_left_anything(self, kept: _Kept) -> bool:
        """Return whether there are files or processes that no evaluation would find later."""
        sizes = (size for view in self._parts.launcher.views for size in view.written_sizes())
        has_files = any(size is not None for size in sizes)
        return has_files or bool(children_of(kept.pid)) or children_of(os.getpid()) != {kept.pid}

    def _programs_files(self) -> Iterator[Path]:
        """Yield the program's files, and all that its build has made or changed."""
        for view in self._parts.launcher.views:
            for folder, _, names in os.walk(view.folder):
                for path in (Path(folder, name) for name in names):
                    if path.lstat().st_ctime_ns >= self._clean_at and path.exists():
                        yield path

    def _end(self) -> None:
        if self._kept:
            self._kept.line.close()
            with contextlib.suppress(OSError):
                os.kill(self._kept.pid, signal.SIGKILL)
            kill_descendants()
            self._parts.launcher.spared.remove(self._kept.pid)
            self._kept = None


def _can_keep(parts: Parts) -> bool:
    """Return whether the task has an evaluator, and the system can hand its forks to the runner.

    A GPU is opened to one process only, and its driver does not survive a fork.
    """
    return parts.plan.method != "command" and not parts.plan.gpu and can_spare()


def _until_random(steps: list[_Step], constant: Collection[str]) -> Iterator[_Step]:
    """Yield the steps before the first that has drawn other numbers than in an earlier import."""
    for step in steps:
        if not all(is_unused or state in constant for state, is_unused in step.generators.items()):
            return
        yield step


def _settings_of(pid: int) -> object:
    """Return what another process could change in this one, and its forks would inherit."""
    limits = Path(f"/proc/{pid}/limits").read_bytes()
    priority = os.getpriority(os.PRIO_PROCESS, pid)
    if sys.platform == "linux":
        return limits, priority, os.sched_getaffinity(pid), os.sched_getscheduler(pid)
    return limits, priority


@contextlib.contextmanager
def _watching_opens(paths: Iterator[Path]) -> Iterator[int]:
    """Yield a descriptor that gets ready once any process opens one of the files."""
    events = call_libc("inotify_init1", os.O_CLOEXEC)
    try:
        for path in paths:
            call_libc("inotify_add_watch", events, bytes(path), _IN_OPEN)
        yield events
    finally:
        os.close(events)
