"""This module has the runner evaluate a program, and interprets what comes back."""

import ast
import contextlib
import json
import math
import os
import re
import select
import site
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import evolve_evaluator
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, printable, read_text
from evolve_evaluator.processes.children import OWN_PYTHONPATH, Child, python_module
from evolve_evaluator.processes.descendants import adopt_orphans, kill_descendants
from evolve_evaluator.program.plan import MAX_STAGES, Plan
from evolve_evaluator.program.sandbox import gpus
from evolve_evaluator.program.sandbox.denials import advice_on_denial
from evolve_evaluator.program.sandbox.readable import private_paths
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.syntax import opening_imports, parse_python
from evolve_evaluator.program.workspace.layout import Workspace

_KEPT_VARIABLES = re.compile(r"PATH|LANG|LC_\w+|TZ|(DY)?LD_LIBRARY_PATH|CC|CXX|\w+_NUM_THREADS")
"""An evaluation in the sandbox keeps these environment variables."""
_FILE_ENDING = re.compile(r"\.[A-Za-z]\w+")
_MAX_OUTPUT_CHARACTERS = 1500
_MAX_VALUE_CHARACTERS = 3000
_MAX_FEEDBACK_CHARACTERS = 12_000
_POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 120.0
"""The runner gets this much extra time for its own work, such as its imports."""


@dataclass(frozen=True)
class Result:
    """A Result is what came of running a task's evaluator on one program."""

    layer: int
    """This is the last layer of the cascade that the program entered."""
    score: float | None
    """A higher score is better. It is None if the program failed."""
    error: str | None = None
    """This says why the program failed, or which threshold stopped it."""
    metrics: dict[str, Any] = field(default_factory=dict)
    feedback: str = ""
    """This holds the metrics and texts that a model may see."""
    measured: dict[str, float] = field(default_factory=dict)
    """The runner measured these, for the evaluation and the processes that it waited for.

    `seconds` is the wall time, and `cpu_seconds` the processor time. `memory_mb` is the peak of the
    largest process, less what the evaluation began with. The dict is empty if the runner died.
    """


class Evaluator:
    """An Evaluator scores programs through a runner process, which it restarts if that dies."""

    def __init__(
        self,
        program: ProgramSettings,
        sandbox: SandboxSettings,
        timeout: float,
        files: Mapping[str, Path],
        folder: Path,
        beat: Callable[[], None],
    ) -> None:
        """Prepare the task's files in the empty `folder`, and start the runner.

        `beat` is called again and again while an evaluation goes well.
        """
        assert program.file
        assert program.evaluator
        if not hasattr(os, "fork"):
            raise InputError("Programs are evolved on Linux and macOS. On Windows, use WSL.")
        evaluator = Path(program.evaluator)
        folder = folder.resolve()
        tree = _parsed_evaluator(evaluator)
        self.is_script = is_script = _is_script(tree)
        self.has_test = not is_script and "evaluate_test" in _names_in(tree)
        self._sandbox = sandbox
        named = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        self.hidden_variables = sorted(
            named & (os.environ.keys() - _environment(sandbox, folder).keys()), key=str
        )
        """The evaluator seems to read these variables, which are set but hidden from it."""
        _make_writable_paths(sandbox.write)
        self._workspace = space = Workspace(Path(program.file), evaluator, files, sandbox, folder)
        self._plan = Plan(
            evaluator=str(space.evaluator),
            is_script=is_script,
            imports=opening_imports(tree),
            candidate=str(space.candidate),
            thresholds=list(program.thresholds) if program.stages else None,
            needs_score=not program.objectives,
            unscored_metrics=list(program.unscored_metrics),
            timeout=timeout,
            workspace=str(space.top),
            view=str(space.view),
            home=str(space.home),
            snapshots={str(view): str(copy) for view, copy in space.snapshots.items()},
            private=[*map(str, private_paths(evaluator.parent))] if sandbox.enabled else [],
            confined=sandbox.enabled,
            read=[*sandbox.read, str(space.mirror), *map(str, space.originals)],
            write=list(sandbox.write),
            network=sandbox.network,
            gpu=sandbox.gpu,
            disk_mb=sandbox.disk_mb,
        )
        adopt_orphans()
        # The first start sends no beats, so that `worker.startup_timeout` bounds it.
        self._beat: Callable[[], None] = lambda: None
        self._runner, weaknesses = self._start_runner()
        self._beat = beat
        self.notices: list[str] = weaknesses
        """Each of these sentences tells the user where the sandbox falls short on this machine."""
        if sandbox.enabled and not sandbox.gpu:
            self.notices += gpus.notices(ast.unparse(tree))

    def evaluate(self, text: str, test: bool = False) -> Result:
        """Score a program's text. If `test` is true, use the evaluator's `evaluate_test`."""
        request = {"text": text, "test": test}
        answer = None
        try:
            answer = self._ask(self._runner, request, MAX_STAGES * self._plan.timeout)
        finally:
            if answer is None:
                self.close()
                kill_descendants()
                self._runner, _ = self._start_runner()
        return self._read_answer(answer or {"error": "it killed the process that watched it"})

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
            env=_environment(self._sandbox, self._workspace.home),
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

    def _read_answer(self, answer: dict[str, Any]) -> Result:
        """Turn the runner's answer into a result.

        All of it but `measured` passed through the program's process, and is not taken on trust.
        """
        layer = next((layer for layer in (3, 4) if answer.get("layer") == layer), 2)
        metrics = _json_safe(answer.get("metrics"))
        shown = _json_safe(answer.get("shown"))
        score = answer.get("score")
        error = answer.get("error")
        threshold = answer.get("threshold")
        measured = answer.get("measured", {})
        if not error and not (isinstance(score, float) and math.isfinite(score)):
            error = "it gave no score"
        lines = [
            f"{name}: {_format_value(value)}" for name, value in shown.items() if value != error
        ]
        # A script's output is not shown, since it prints its private metrics.
        output = "" if self._plan.is_script else str(answer.get("output", "")).strip()
        if output and (error or not score):
            lines.append(f"the end of its output:\n{abridge(output, _MAX_OUTPUT_CHARACTERS)}")
        feedback = self._tidy("\n".join(lines))
        advice = self._sandbox.enabled and advice_on_denial(f"{error}\n{feedback}", self._sandbox)
        if error:
            cause = self._tidy(str(error)) + (f"\n{advice}" if advice else "")
            return Result(layer, None, cause, metrics, feedback, measured)
        if isinstance(threshold, float):
            error = f"the score {score:.6g} of stage {layer - 1} is under {threshold:g}"
        if advice and not score:
            feedback += f"\n{advice}"
        return Result(layer, score, error, metrics, feedback, measured)

    def _tidy(self, text: str) -> str:
        """Remove the paths of temporary folders from a text, and make it short and printable."""
        space = self._workspace
        for folder in (space.home, space.view, space.evaluator.parent):
            text = text.replace(f"{folder}{os.sep}", "")
        return printable(abridge(text.replace(str(space.mirror), ""), _MAX_FEEDBACK_CHARACTERS))


def _end(runner: Child) -> None:
    # Leaving the block closes the pipes, and waits for the process.
    with contextlib.suppress(BrokenPipeError), runner:
        runner.kill()


def _make_writable_paths(paths: Iterable[str]) -> None:
    """Make the missing paths of `sandbox.write`, since only what exists can be opened.

    A name with an ending such as `.csv` becomes an empty file, and any other a folder.
    """
    listed = set(map(Path, paths))
    for path in listed:
        if os.path.lexists(path) or not listed.isdisjoint(path.parents):
            continue
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            holds_others = any(path in each.parents for each in listed)
            if _FILE_ENDING.fullmatch(path.suffix) and not holds_others:
                path.touch()
            else:
                path.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"sandbox.write lists {path}, which cannot be made: {error.strerror}. "
                "Make it yourself, or list another path."
            ) from None


def _parsed_evaluator(path: Path) -> ast.Module:
    try:
        return parse_python(read_text(path))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}.") from None


def _names_in(tree: ast.Module) -> set[str]:
    """Return the name of every function, variable and import that a module may define."""
    nodes = list(ast.walk(tree))
    fields = (getattr(node, key, None) for node in nodes for key in ("name", "asname", "id"))
    return {name for name in fields if isinstance(name, str)}


def _is_script(tree: ast.Module) -> bool:
    """Return whether an evaluator is a script, which takes the argument `results_dir`."""
    nodes = list(ast.walk(tree))
    if any(isinstance(node, ast.Constant) and node.value == "--results_dir" for node in nodes):
        functions = [n for n in tree.body if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef)]
        return not any(f.name == "evaluate_stage1" for f in functions)
    names = _names_in(tree)
    return "results_dir" in names and not names & {"evaluate", "evaluate_stage1"}


def _environment(sandbox: SandboxSettings, home: Path) -> dict[str, str]:
    """Return the environment variables for the runner process.

    If the sandbox is on, only a few of this process's variables are passed on: harmless ones such
    as PATH, and those that `sandbox.env` names.
    """
    kept = {name: value for name, value in os.environ.items() if _is_passed_on(name, sandbox)}
    paths = [os.environ.get(OWN_PYTHONPATH), str(Path(evolve_evaluator.__path__[0]).parent)]
    if sandbox.enabled:
        kept["HOME"] = str(home)
    return kept | {
        "TMPDIR": str(home),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), kept.get("PATH", os.defpath)]),
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONHASHSEED": "0",
        "PYTHONDONTWRITEBYTECODE": "1",
    }


def _is_passed_on(variable: str, sandbox: SandboxSettings) -> bool:
    if not sandbox.enabled or variable in sandbox.env or _KEPT_VARIABLES.fullmatch(variable):
        return True
    return sandbox.gpu and bool(gpus.VARIABLES.fullmatch(variable))


def _json_safe(values: object) -> dict[str, Any]:
    """Return a dict with NaN and infinity as text, since JSON has no such numbers.

    Any value that is not a dict gives an empty one.
    """
    if not isinstance(values, dict):
        return {}
    return dict(json.loads(json.dumps(values), parse_constant=str))


def _format_value(value: object) -> str:
    """Format the value of a metric for a model to read."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return abridge(value if isinstance(value, str) else json.dumps(value), _MAX_VALUE_CHARACTERS)
