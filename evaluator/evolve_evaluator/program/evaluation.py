"""This module has the runner evaluate a program, and starts a new runner if that one dies."""

import ast
import contextlib
import json
import os
import select
import subprocess
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, printable
from evolve_evaluator.processes.children import Child, python_module
from evolve_evaluator.processes.descendants import adopt_orphans, kill_descendants
from evolve_evaluator.program import planning, secrecy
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
        if texts == self._built:
            return None
        self._built = None
        answer = self._request({"texts": dict(texts)})
        if "error" in answer:
            return self._read(answer)
        self._built = texts
        return None

    def evaluate(
        self, texts: Mapping[str, str], case: Case | None = None, test: bool = False
    ) -> Result:
        """Score a program, on one `case` if it is given. With `test`, use `evaluate_test`."""
        if failure := self.build(texts):
            return failure
        answer = self._request({"case": case and (case.pickled or case.name), "test": test})
        if test and self.task.hidden:
            self._built = None  # A new build clears the hidden files away.
        if self.is_script:
            answer.pop("output", None)  # A script prints its private metrics.
        return self._read(answer)

    def _read(self, answer: dict[str, Any]) -> Result:
        return read_answer(answer, self._sandbox, self._tidy, self.task.hidden)

    def _request(self, request: object) -> dict[str, Any]:
        """Return the runner's answer. If it gives none, replace it, and return an error."""
        answer = None
        try:
            answer = self._ask(self._runner, request, MAX_STAGES * self._plan.timeout)
        finally:
            if answer is None:
                self._built = None
                self.close()
                kill_descendants()
                self._runner, _ = self._start_runner()
        return {"error": "it killed the process that watched it"} if answer is None else answer

    def twin(self) -> "Evaluator":
        """Start a second evaluator of the same task, so that two programs can stay built."""
        folder = self._folder / "twin"
        folder.mkdir()
        return Evaluator(self.task, self._sandbox, self._plan.timeout, folder, self._beat)

    def close(self) -> None:
        """End the runner. It also ends by itself when this process does."""
        _end(self._runner)

    def _start_runner(self) -> tuple[Child, list[str]]:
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
        if not answer or "error" in answer:
            _end(runner)
            raise InputError(answer["error"] if answer else "The sandbox could not be set up.")
        return runner, answer["notices"]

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
