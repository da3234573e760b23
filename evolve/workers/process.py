"""This module watches one worker process from outside, and replaces it when it is lost."""

import contextlib
import os
import pickle
import subprocess
import tempfile
import threading
import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any, cast

from evolve.config.sections import WorkerSettings
from evolve.errors import RunError
from evolve.workers.child import stopped_by_machine
from evolve.workers.heartbeat import Heartbeat
from evolve.workers.pool import Job, Result
from evolve.workers.source import Source
from evolve_evaluator.errors import describe_kills
from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.files.space import describe_full_disk, speaks_of_no_space
from evolve_evaluator.processes.children import (
    describe_exit,
    import_path_variables,
    kill_child,
    python_module,
    start_child,
)
from evolve_evaluator.processes.descendants import exceeds_memory

_POLL_SECONDS = 0.1
# A worker is one core's work, and threaded sums would make results depend on timing.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _WorkerLost(Exception):
    """This error says that a worker process crashed or was killed while it was on `subject`."""

    def __init__(self, cause: str, subject: str, timed_out: bool) -> None:
        self.cause, self.subject, self.timed_out = cause, subject, timed_out

    @property
    def was_killed(self) -> bool:
        """Return whether the process got a signal that may well have come from outside."""
        return self.cause.endswith(("(SIGKILL)", "(SIGTERM)"))


class Worker:
    """A Worker runs jobs in a child process, and starts a new process when that one is lost."""

    def __init__(self, source: Source, digest: str, settings: WorkerSettings) -> None:
        self._source = source
        self._digest = digest
        self._settings = settings
        self._child: _Child | None = None
        self._started = self._closed = False
        self._lock = threading.Lock()

    def run(self, job: Job[Result]) -> Result:
        """Run a job, and return its result.

        If the process is lost, the job is run again in a new one, which is told the candidates that
        have killed a worker.
        """
        fatal: dict[str, str] = {}
        losses: Counter[str] = Counter()
        while True:
            child = self.ready()
            began = time.monotonic()
            try:
                return cast(Result, child.ask((job, fatal), self._settings.timeout))
            except _WorkerLost as lost:
                self._child = None
                losses[lost.subject] += 1
                if lost.was_killed and losses[lost.subject] == 2:
                    self._require_idle_survival(2 * (time.monotonic() - began))
                # A crash or a full memory may be an earlier candidate's doing, so the subject is
                # blamed only the second time.
                elif lost.timed_out or losses[lost.subject] >= 2:
                    if not lost.subject or lost.subject in fatal:
                        raise RunError(f"A worker was lost: {lost.cause}.") from None
                    fatal[lost.subject] = lost.cause

    def _require_idle_survival(self, seconds: float) -> None:
        """Raise a `RunError` if a process is killed even while it runs no candidate."""
        seconds = min(seconds, self._settings.timeout)
        try:
            self.ready().ask((partial(_idle, seconds), {}), seconds + self._settings.timeout)
        except _WorkerLost:
            self._child = None
            raise stopped_by_machine(describe_kills("the workers")) from None

    def ready(self, may_retry: bool = True) -> "_Child":
        """Return the running process, first starting it and loading the problem if need be."""
        with self._lock:
            if self._closed:
                raise RunError("The worker was closed.")
            if self._child is not None:
                return self._child
            child = self._child = _Child(self._settings.memory_mb, first=not self._started)
            self._started = True
        try:
            child.ask((self._source, self._digest), self._settings.startup_timeout)
        except _WorkerLost as lost:
            self._child = None
            if lost.was_killed and may_retry:
                return self.ready(may_retry=False)
            if lost.was_killed:
                raise stopped_by_machine(describe_kills("the workers")) from None
            cause = lost.cause.replace("worker.timeout", "worker.startup_timeout")
            raise RunError(f"{self._source.name} failed to load: {cause}.") from None
        except Exception:
            self._child = None
            child.end()
            raise
        return child

    def close(self) -> None:
        """Kill the process, and refuse any further job."""
        with self._lock:
            self._closed = True
            if child := self._child:
                child.end()


def _idle(seconds: float, _loaded: object) -> None:
    time.sleep(seconds)


def _new_heartbeat() -> Heartbeat:
    """Make a worker's temporary folder, and return the heartbeat in it."""
    folder = None
    try:
        folder = Path(tempfile.mkdtemp(prefix="evolve-"))
        return Heartbeat(folder)
    except OSError as error:
        if folder:
            remove_tree(folder)
        if speaks_of_no_space(str(error)):
            raise stopped_by_machine(describe_full_disk(tempfile.gettempdir())) from None
        raise stopped_by_machine(
            f"A worker gets no temporary folder: {error.strerror}. Set TMPDIR to a writable one."
        ) from None


class _Child:
    """A _Child is one worker process, with a thread that holds it to its time and memory limits."""

    def __init__(self, memory_mb: int, first: bool) -> None:
        """Start the process.

        If it is the worker's `first` process, it prints a traceback when it crashes. Its
        replacements do not, or repeated crashes would flood the output.
        """
        self._heartbeat = _new_heartbeat()
        folder = str(self._heartbeat.folder)
        self._memory_mb = memory_mb
        self._timeout: float | None = None
        self._kill_reason: tuple[str, bool] | None = None
        """This says why the process was killed, and whether that was for its time limit."""
        fault_handler = {"PYTHONFAULTHANDLER": "1" if first else ""}
        self._process = start_child(
            python_module("evolve.workers", folder),
            folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | import_path_variables() | fault_handler,
        )
        threading.Thread(target=self._watch, daemon=True).start()

    def ask(self, message: object, timeout: float) -> Any:
        """Send a message and return the answer, allowing `timeout` seconds between heartbeats."""
        assert self._process.stdin
        assert self._process.stdout
        self._heartbeat.beat()
        self._timeout = timeout
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            result = pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            self.end()
            crash = f"it crashed its worker ({describe_exit(self._process.returncode)})"
            cause, timed_out = self._kill_reason or (crash, False)
            raise _WorkerLost(cause, self._heartbeat.subject, timed_out) from None
        self._timeout = None
        if isinstance(result, Exception):
            raise result
        return result

    def _watch(self) -> None:
        """Kill the process once its heartbeat stops for too long, or it takes too much memory."""
        # Polls are counted, not timed: a laptop's sleep is not the candidate's fault.
        beats = -1
        silent_polls = 0
        while self._kill_reason is None and self._process.poll() is None:
            time.sleep(_POLL_SECONDS)
            timeout = self._timeout
            latest = self._heartbeat.beats
            silent_polls = silent_polls + 1 if latest == beats else 0
            beats = latest
            if timeout and silent_polls * _POLL_SECONDS >= timeout:
                self._kill_reason = (
                    f"it passed the time limit of {timeout:g} s (worker.timeout)",
                    True,
                )
            elif exceeds_memory(self._process.pid, self._memory_mb):
                limit = f"{self._memory_mb} MB (worker.memory_mb)"
                self._kill_reason = f"it passed the memory limit of {limit}", False
        kill_child(self._process)

    def end(self) -> None:
        """Kill the process, and close its pipes."""
        kill_child(self._process)
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
