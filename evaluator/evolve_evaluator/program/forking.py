"""This module forks the sandboxed children that run an evaluator's code or a shell command."""

import contextlib
import faulthandler
import json
import os
import resource
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge
from evolve_evaluator.program.meter import Meter, wait_for_meter
from evolve_evaluator.program.outcome import Outcome
from evolve_evaluator.program.plan import Area, Plan
from evolve_evaluator.program.stages import command_line
from evolve_evaluator.program.watch import MAX_PROCESSES, Ending, Limits, Watch, count_threads
from evolve_evaluator.program.workspace.view import View
from evolve_evaluator.tracebacks import user_traceback

if TYPE_CHECKING:
    from evolve_evaluator.program.sandbox.confinement import Sandbox

CACHE = ".cache"
"""Tools keep their caches in this folder of a home."""
_CLOSE_DESCRIPTORS_BELOW = 256
_THREADS_PER_PROCESS = 16
_MAX_TRACEBACK_CHARACTERS = 3000
_CANNOT_RUN = 126


class Launcher:
    """A Launcher runs one child at a time in an area's sandbox, and watches it to its end."""

    def __init__(self, plan: Plan, area: Area, sandbox: "Sandbox | None", spared: set[int]) -> None:
        """Fill the area's folders from their snapshots. A runner's launchers share `spared`."""
        self._plan = plan
        self._area = area
        self._sandbox = sandbox
        self.cache_variables = _cache_variables(plan, area)
        """These point the tools that would cache elsewhere at the home's `CACHE`."""
        self._initial_variables = _numeric_variables(os.environ | self.cache_variables)
        self._import_roots = [str(Path(area.view, root)) for root in plan.import_roots]
        self._folders_above_views = [
            folder
            for each in (plan.area, plan.judge_area)
            for folder in reversed(Path(each.view).parents)
            if folder.is_relative_to(plan.workspace)
        ]
        self.views = [
            View(Path(plan.view_snapshot), Path(area.view)),
            View(Path(plan.home_snapshot), Path(area.home)),
        ]
        self.spared = spared
        """These children of the runner are left alive when a launch ends."""

    def call(self, stages: Callable[[], Iterator[Outcome]]) -> Ending:
        """Go through an evaluator's stages in a child, which reports each outcome."""

        def work(channel: int, output: int) -> NoReturn:
            self.report_stages(partial(self.prepare_child, channel, output), stages, channel)

        return self.launch(partial(_fork, work, False), is_command=False)

    def shell(self, command: str, stdin: Path | None = None) -> Ending:
        """Run a shell command, which reads the file `stdin` if there is one."""
        work = partial(self._become_shell, command, stdin)
        return self.launch(partial(_fork, work, True), is_command=True)

    def launch(self, start: Callable[[int, int], Meter], is_command: bool) -> Ending:
        """Watch the child that `start` makes, given a channel and a pipe for other output."""
        channel, to_channel = os.pipe()
        output, to_output = os.pipe()
        try:
            meter = start(to_channel, to_output)
        except OSError:
            os.close(channel)
            os.close(output)
            raise
        finally:
            os.close(to_channel)
            os.close(to_output)
        limits = Limits(self._plan.timeout, self._plan.disk_mb)
        try:
            watch = Watch(meter, channel, output, self.views, limits, is_command, self.spared)
            return watch.ending()
        finally:
            self._reopen_folders()

    def _reopen_folders(self) -> None:
        """Reset the permissions of the folders above the views, which a child can change."""
        for folder in self._folders_above_views:
            folder.chmod(0o700)

    def _become_shell(
        self, command: str, stdin: Path | None, channel: int, output: int
    ) -> NoReturn:
        """Replace the forked child by a shell, whose standard output is the channel."""
        try:
            os.dup2(os.open(stdin or os.devnull, os.O_RDONLY), 0)
            self.isolate(channel, output)
            os.dup2(channel, 1)
            # Python ignores these, and a command would inherit that.
            signal.signal(signal.SIGPIPE, signal.SIG_DFL)
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
            wait_for_meter()
            os.execv("/bin/sh", ["sh", "-c", command])
        except BaseException as error:
            os.write(2, repr(error).encode())
        finally:
            os._exit(_CANNOT_RUN)

    def report_stages(
        self, prepare: Callable[[], None], stages: Callable[[], Iterator[Outcome]], channel: int
    ) -> NoReturn:
        """Prepare the forked child, go through the stages, report each outcome, and exit."""
        # The program may replace anything in `os`, `json` or `builtins`, so these are taken now.
        getpid, write, leave, encode = os.getpid, os.write, os._exit, json.JSONEncoder().encode
        pid = getpid()
        outcome = Outcome()
        loaded = len(sys.modules)

        def report() -> None:
            # The program may have forked, and its copies come back here too.
            if getpid() == pid:
                for stream in (sys.stdout, sys.stderr):
                    with contextlib.suppress(Exception):
                        stream.flush()
                imported = list(sys.modules)[loaded:] if len(sys.modules) > loaded + 1 else []
                if imported and _numeric_variables(os.environ) != self._initial_variables:
                    # These modules must load after the variables are set, so not in the runner.
                    imported = []
                line = encode(outcome.__dict__ | {"imported": imported}).encode() + b"\n"
                while line:
                    line = line[write(channel, line) :]

        try:
            try:
                prepare()
                wait_for_meter()
                for outcome in stages():  # noqa: B007
                    report()
            except BaseException as error:
                outcome.error = _describe_error(error)
                outcome.done = True
                report()
        finally:
            leave(0)

    def isolate(self, channel: int, output: int) -> None:
        """Give the forked child its own session, output, folders, limits and sandbox."""
        threads = count_threads()
        connect_output(channel, output)
        os.chdir(self._area.view)
        os.environ.update(self.cache_variables, TMPDIR=self._area.home)
        if self._sandbox:
            os.environ["HOME"] = self._area.home
        if self._import_roots:
            roots = [*self._import_roots, os.environ["PYTHONPATH"]]
            os.environ["PYTHONPATH"] = os.pathsep.join(roots)
        size = self._plan.disk_mb * 10**6
        limits = {resource.RLIMIT_FSIZE: size, resource.RLIMIT_CORE: 0}
        if threads:
            # This second guard catches processes that leave the group. The system counts all of
            # the user's threads against it.
            limits[resource.RLIMIT_NPROC] = threads + _THREADS_PER_PROCESS * MAX_PROCESSES
        for limit, value in limits.items():
            with contextlib.suppress(ValueError):
                resource.setrlimit(limit, (value, value))
        if self._sandbox:
            self._sandbox.enter()

    def prepare_child(self, channel: int, output: int) -> None:
        """Isolate the forked child, and make it like a Python started on the evaluator's file."""
        self.isolate(channel, output)
        faulthandler.enable()
        evaluator = Path(self._plan.evaluator)
        near = self._area.view if self._plan.method == "pickled" else str(evaluator.parent)
        sys.path[:0] = [near, *self._import_roots]
        sys.argv = command_line(self._plan)
        # Without a new seed, every evaluation would draw the same numbers and hide its noise.
        if legacy := sys.modules.get("numpy.random"):
            legacy.seed()


def connect_output(channel: int, output: int) -> None:
    """Give a forked child its own session and its `output`, and close all else but `channel`."""
    os.setsid()
    os.dup2(output, 1)
    os.dup2(output, 2)
    os.closerange(3, channel)
    os.closerange(channel + 1, _CLOSE_DESCRIPTORS_BELOW)


def _fork(
    work: Callable[[int, int], NoReturn], is_command: bool, channel: int, output: int
) -> Meter:
    if not (child := os.fork()):
        work(channel, output)
    return Meter(child, is_command)


def _cache_variables(plan: Plan, area: Area) -> dict[str, str]:
    """Return the variables that name a cache folder, but for those that the user has passed on."""
    folders = {"NUMBA_CACHE_DIR": "numba"}
    if plan.confined:
        # Outside the sandbox, Matplotlib finds the user's own settings and cache.
        folders["MPLCONFIGDIR"] = "matplotlib"
    unset = folders.keys() - os.environ.keys()
    return {name: f"{area.home}/{CACHE}/{folders[name]}" for name in unset}


def _numeric_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the environment variables that Numba and NumPy read as they load."""
    return {name: environment[name] for name in environment if name.startswith(("NUMBA", "NPY"))}


def _describe_error(error: BaseException) -> str:
    """Return the message for an error that ended an evaluation.

    An `InputError` is reported as the evaluator's fault. Any other error is reported as a traceback
    of the user's code.
    """
    if isinstance(error, InputError):
        return f"the evaluator is at fault: {error}"
    return abridge(user_traceback(error), _MAX_TRACEBACK_CHARACTERS)
