"""This module has the runner evaluate a program, and starts a new runner if that one dies."""

import ast
import contextlib
import json
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

from evolve_evaluator.errors import InputError, MachineError, describe_kills
from evolve_evaluator.files.space import describe_full_disk
from evolve_evaluator.files.text import abridge, printable
from evolve_evaluator.processes.children import Child, python_module
from evolve_evaluator.processes.descendants import adopt_orphans, kill_descendants
from evolve_evaluator.program import faults, planning, secrecy
from evolve_evaluator.program.answers import Result, read_answer
from evolve_evaluator.program.plan import MAX_STAGES
from evolve_evaluator.program.sandbox import gpus
from evolve_evaluator.program.settings import SandboxSettings
from evolve_evaluator.program.task import Case, Task
from evolve_evaluator.program.workspace.layout import Workspace

_MAX_FEEDBACK_CHARACTERS = 12_000
_POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 120.0
"""The runner gets this much extra time for its own work, such as its imports."""
_EXIT_SECONDS = 1.0
_KILLS_FORGIVEN = 2
_Request: TypeAlias = dict[str, Any] | None
"""This asks the runner to evaluate the program that it has built. None asks for the build alone."""


class Evaluator:
    """An Evaluator scores programs through a runner process, which it restarts if that dies."""

    def __init__(
        self,
        task: Task,
        sandbox: SandboxSettings,
        timeout: float,
        folder: Path,
        beat: Callable[[], None],
    ) -> None:
        """Prepare the task's files in the empty `folder`, and start the runner.

        `beat` is called again and again while an evaluation goes well.
        """
        if not hasattr(os, "fork"):
            raise InputError("Programs are evolved on Linux and macOS. On Windows, use WSL.")
        self.task = task
        self._sandbox = sandbox
        self._folder = folder
        self._built: Mapping[str, str] | None = None
        tree = planning.parsed_evaluator(task)
        planning.make_writable_paths(sandbox.write)
        self._workspace = space = Workspace(task, sandbox, folder.resolve())
        self._temporary_folder = space.top.parent.parent
        self._plan = planning.plan_for(task, tree, space, sandbox, timeout)
        self._environment = planning.environment(sandbox, Path(space.area.home), space.tools)
        self.is_script = self._plan.method == "script"
        self.has_test = not self.is_script and "evaluate_test" in planning.names_in(tree)
        named = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        hidden = os.environ.keys() - self._environment.keys()
        self.hidden_variables = sorted(named & hidden, key=str)
        """The evaluator seems to read these variables, which are set but hidden from it."""
        adopt_orphans()
        # The first start sends no beats, so that `worker.startup_timeout` bounds it.
        self._beat: Callable[[], None] = lambda: None
        self._runner, weaknesses = self._start_runner()
        self._beat = beat
        self.notices: list[str] = weaknesses
        """Each of these sentences tells the user where the sandbox falls short on this machine."""
        self.notices += secrecy.notices(task, sandbox, space.top.parent)
        if sandbox.enabled and not sandbox.gpu:
            self.notices += gpus.notices(ast.unparse(tree))

    def build(self, texts: Mapping[str, str]) -> Result | None:
        """Build and check a program, given as texts by path, and return the result if that fails.

        Nothing is done if this program is the one that was built last.
        """
        answer = self._trusted_answer(texts, None)
        return self._read(answer) if "error" in answer else None

    def evaluate(
        self, texts: Mapping[str, str], case: Case | None = None, test: bool = False
    ) -> Result:
        """Score a program, on one `case` if it is given. With `test`, use `evaluate_test`."""
        request = {"case": case and (case.pickled or case.name), "test": test}
        answer = self._trusted_answer(texts, request)
        if answer.get("found_cache") and self._fill_caches():
            # Otherwise this program alone would be timed without the caches.
            return self.evaluate(texts, case, test)
        if self.is_script:
            answer.pop("output", None)  # A script prints its private metrics.
        return self._read(answer)

    def _read(self, answer: dict[str, Any]) -> Result:
        return read_answer(answer, self._sandbox, self._tidy, self.task.hidden)

    def _trusted_answer(self, texts: Mapping[str, str], request: _Request) -> dict[str, Any]:
        """Return an answer that the machine has not spoilt, or raise `MachineError`.

        After a kill or a full disk the request is repeated. A program is blamed for a kill only if
        it dies again after the starting program has survived the same request.
        """
        kills = 0
        has_met_no_space = False
        while True:
            began = time.monotonic()
            answer = self._answer(texts, request)
            if answer.get("disk_was_full"):
                self._restart()  # That frees what the program has left on the disk.
            if faults.met_no_space(answer):
                if has_met_no_space:
                    self._require_room(answer)
                    return answer
                has_met_no_space = True
            elif faults.was_killed(answer) and kills < _KILLS_FORGIVEN:
                kills += 1
                if kills == _KILLS_FORGIVEN:
                    self._require_start_to_survive(texts, request, time.monotonic() - began)
            else:
                return answer

    def _require_room(self, answer: dict[str, Any]) -> None:
        """Raise `MachineError` if the disk that an evaluation found full was the temporary one."""
        folder, allowed = self._temporary_folder, self._sandbox.disk_mb
        if faults.temporary_disk_ran_out(answer, folder, allowed):
            raise MachineError(
                f"{describe_full_disk(folder)} Each evaluation may write {allowed} MB there "
                "(sandbox.disk_mb)."
            )

    def _require_start_to_survive(
        self, suspect: Mapping[str, str], request: _Request, lifetime: float
    ) -> None:
        """Raise `MachineError` unless the start can be run for longer than a suspect lived.

        One quick run could slip between the kills that a slow program cannot escape.
        """
        start = {name: self.task.start.get(name, "") for name in self.task.paths}
        end = time.monotonic() + min(2 * lifetime, self._plan.timeout)
        while start != suspect:
            self._built = None
            if faults.was_killed(self._answer(start, request)):
                break
            if time.monotonic() > end:
                return
        raise MachineError(describe_kills("the evaluations"))

    def _answer(self, texts: Mapping[str, str], request: _Request) -> dict[str, Any]:
        """Have a program built if need be, and return the answer to the request or the build."""
        if texts != self._built:
            self._built = None
            answer = self._request({"texts": dict(texts)})
            if "error" in answer or answer.get("disk_was_full"):
                return answer
            self._built = texts
        if request is None:
            return {}
        if request["test"] and self.task.hidden:
            self._built = None  # A new build clears the hidden files away.
        return self._request(request)

    def _request(self, request: object) -> dict[str, Any]:
        """Return the runner's answer. If it gives none, replace it, and return an error."""
        answer = None
        try:
            answer = self._ask(self._runner, request, MAX_STAGES * self._plan.timeout)
        finally:
            if answer is None:
                self._restart()
        return {"error": faults.RUNNER_LOST} if answer is None else answer

    def twin(self) -> "Evaluator":
        """Start a second evaluator of the same task, so that two programs can stay built."""
        folder = self._folder / "twin"
        folder.mkdir()
        return Evaluator(self.task, self._sandbox, self._plan.timeout, folder, self._beat)

    def _fill_caches(self) -> bool:
        """Have the user's own start fill the runner's caches, and return whether it did."""
        start = self.task.start
        if not start or self.build(start):
            return False
        # A cache may hold what it was filled from, so no held-out case is used.
        case = next((each.pickled or each.name for each in self.task.cases.training), None)
        self._built = None
        return not self._request({"with_case": case}).get("error")

    def close(self) -> None:
        """End the runner. It also ends by itself when this process does."""
        _end(self._runner)

    def _restart(self) -> None:
        self._built = None
        self.close()
        kill_descendants()
        self._runner, _ = self._start_runner()

    def _start_runner(self, may_retry: bool = True) -> tuple[Child, list[str]]:
        """Start a runner in a fresh workspace, and return it, once ready, with its notices."""
        self._workspace.reset()
        runner = subprocess.Popen(
            python_module("evolve_evaluator.program.runner"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._workspace.top,
            env=self._environment,
        )
        answer = self._ask(runner, asdict(self._plan), 0.0)
        if answer and "error" not in answer:
            return runner, answer["notices"]
        with contextlib.suppress(subprocess.TimeoutExpired):
            runner.wait(_EXIT_SECONDS)
        was_killed = runner.returncode in (-signal.SIGKILL, -signal.SIGTERM)
        _end(runner)
        if was_killed and may_retry:
            return self._start_runner(may_retry=False)
        if was_killed:
            raise MachineError(describe_kills("the evaluations"))
        if answer and answer.get("disk_was_full"):
            raise MachineError(describe_full_disk(self._temporary_folder))
        raise InputError(answer["error"] if answer else "The sandbox could not be set up.")

    def _ask(self, runner: Child, message: object, seconds: float) -> dict[str, Any] | None:
        """Send the runner a message, and return its answer, or None if it dies or hangs."""
        assert runner.stdin
        assert runner.stdout
        deadline = time.monotonic() + seconds + _PATIENCE_SECONDS
        try:
            runner.stdin.write(json.dumps(message).encode() + b"\n")
            runner.stdin.flush()
            while not select.select([runner.stdout], [], [], _POLL_SECONDS)[0]:
                self._beat()
                if time.monotonic() > deadline:
                    return None
            return dict(json.loads(runner.stdout.readline()))
        except (OSError, ValueError):
            return None

    def _tidy(self, text: str) -> str:
        """Remove the paths of temporary folders from a text, and make it short and printable."""
        areas = self._plan.area, self._plan.judge_area
        folders = [folder for area in areas for folder in (area.home, area.view)]
        for folder in (*folders, self._workspace.evaluator.parent):
            text = text.replace(f"{folder}{os.sep}", "")
        for area in areas:
            text = text.replace(area.view, ".").replace(area.mirror, "")
        return printable(abridge(text, _MAX_FEEDBACK_CHARACTERS))


def _end(runner: Child) -> None:
    # Leaving the block closes the pipes, and waits for the process.
    with contextlib.suppress(BrokenPipeError), runner:
        runner.kill()
