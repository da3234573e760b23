"""Having a program evaluated by the runner, and making sense of what comes back."""

import ast
import json
import math
import os
import re
import select
import site
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import evolve_evaluator
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.files.text import abridge, printable, read_text
from evolve_evaluator.processes.children import OWN_PYTHONPATH, Child, python_module
from evolve_evaluator.processes.descendants import adopt_orphans, kill_descendants
from evolve_evaluator.program.denials import advice_on_denial
from evolve_evaluator.program.plan import Plan
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.snapshot import mirror, take_snapshot
from evolve_evaluator.program.syntax import opening_imports, parse_python

_VARIABLES = re.compile(r"PATH|LANG|LC_\w+|TZ|(DY)?LD_LIBRARY_PATH|CC|CXX|\w+_NUM_THREADS")
_POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 120.0
"""For the runner's own work, such as its imports."""


@dataclass(frozen=True)
class Evaluation:
    layer: int
    score: float | None
    """None if it failed."""
    error: str | None = None
    """Why it failed, or which threshold stopped it."""
    metrics: dict[str, Any] = field(default_factory=dict)
    feedback: str = ""
    """The metrics and texts that a model may see."""


class Evaluator:
    def __init__(
        self,
        program: ProgramSettings,
        sandbox: SandboxSettings,
        timeout: float,
        files: Mapping[str, Path],
        folder: Path,
        beat: Callable[[], None],
    ) -> None:
        """`folder` is an empty one to work in. `beat` is called while an evaluation goes well."""
        assert program.file
        assert program.evaluator
        if not hasattr(os, "fork"):
            raise InputError("Programs are evolved on Linux and macOS. On Windows, use WSL.")
        evaluator, folder = Path(program.evaluator), folder.resolve()
        tree = _parsed_evaluator(evaluator)
        is_script = _is_script(tree)
        self.has_test = not is_script and "evaluate_test" in _names_in(tree)
        self._sandbox = sandbox
        named = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        self.hidden_variables = sorted(
            named & (os.environ.keys() - _environment(sandbox, folder).keys()), key=str
        )
        """Those that are set, and that the evaluator seems to read."""
        readable = [*map(Path, sandbox.read)]
        opened = [*readable, *map(Path, sandbox.write)]
        if sandbox.enabled and not any(map(evaluator.is_relative_to, opened)):
            originals = take_snapshot(evaluator.parent, files, opened, folder / "task")
            readable += [folder / "task", *originals]
            evaluator = mirror(evaluator, folder / "task")
        self._plan = Plan(
            evaluator=str(evaluator),
            is_script=is_script,
            imports=opening_imports(tree),
            suffix=Path(program.file).suffix,
            thresholds=list(program.thresholds) if program.stages else None,
            timeout=timeout,
            workspace=str(folder / "w"),
            confined=sandbox.enabled,
            read=list(map(str, readable)),
            write=list(sandbox.write),
            network=sandbox.network,
            disk_mb=sandbox.disk_mb,
        )
        adopt_orphans()
        # No beats during the first start, so that `worker.startup_timeout` bounds it.
        self._beat: Callable[[], None] = lambda: None
        self._runner, self._beat = self._start(), beat

    def evaluate(self, text: str, test: bool = False) -> Evaluation:
        request = {"text": text, "test": test}
        answer = None
        try:
            answer = self._ask(self._runner, request, 3 * self._plan.timeout)
        finally:
            if answer is None:
                self._runner.kill()
                self._runner.wait()
                kill_descendants()
                self._runner = self._start()
        return self._evaluation(answer or {"error": "it killed the process that watched it"})

    def _start(self) -> Child:
        workspace = Path(self._plan.workspace)
        remove_tree(workspace)
        workspace.mkdir()
        runner = subprocess.Popen(
            python_module("evolve_evaluator.program.runner"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=workspace,
            env=_environment(self._sandbox, workspace / "home"),
        )
        answer = self._ask(runner, asdict(self._plan), 0.0)
        if answer != {}:
            raise InputError(answer["error"] if answer else "The sandbox could not be set up.")
        return runner

    def _ask(self, runner: Child, message: object, seconds: float) -> dict[str, Any] | None:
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

    def _evaluation(self, answer: dict[str, Any]) -> Evaluation:
        """The answer passed through the program's process, so nothing in it is taken on trust."""
        layer = next((layer for layer in (3, 4) if answer.get("layer") == layer), 2)
        metrics, shown = (_finite(answer.get(key)) for key in ("metrics", "shown"))
        score, error, threshold = map(answer.get, ("score", "error", "threshold"))
        if not error and not (isinstance(score, float) and math.isfinite(score)):
            error = "it gave no score"
        lines = [f"{name}: {_text(value)}" for name, value in shown.items() if value != error]
        # A script prints its private metrics.
        output = "" if self._plan.is_script else str(answer.get("output", "")).strip()
        if output and (error or not score):
            lines.append(f"the end of its output:\n{abridge(output, 1500)}")
        feedback = self._tidy("\n".join(lines))
        advice = self._sandbox.enabled and advice_on_denial(f"{error}\n{feedback}", self._sandbox)
        if error:
            cause = self._tidy(str(error)) + (f"\n{advice}" if advice else "")
            return Evaluation(layer, None, cause, metrics, feedback)
        if isinstance(threshold, float):
            error = f"the score {score:.6g} of stage {layer - 1} is under {threshold:g}"
        feedback += f"\n{advice}" if advice and not score else ""
        return Evaluation(layer, score, error, metrics, feedback)

    def _tidy(self, text: str) -> str:
        """Without the paths of folders that exist only for a moment."""
        for folder in (Path(self._plan.workspace) / "home", Path(self._plan.evaluator).parent):
            text = text.replace(f"{folder}{os.sep}", "")
        root = Path(self._plan.workspace).parent / "task"
        return printable(abridge(text.replace(str(root), ""), 12_000))


def _parsed_evaluator(path: Path) -> ast.Module:
    try:
        return parse_python(read_text(path))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}.") from None


def _names_in(tree: ast.Module) -> set[str]:
    """Every function, variable and import that it may define."""
    nodes = list(ast.walk(tree))
    fields = (getattr(node, key, None) for node in nodes for key in ("name", "asname", "id"))
    return {name for name in fields if isinstance(name, str)}


def _is_script(tree: ast.Module) -> bool:
    """Whether it takes the argument `results_dir`."""
    nodes = list(ast.walk(tree))
    if any(isinstance(node, ast.Constant) and node.value == "--results_dir" for node in nodes):
        functions = [n for n in tree.body if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef)]
        return not any(f.name == "evaluate_stage1" for f in functions)
    names = _names_in(tree)
    return "results_dir" in names and not names & {"evaluate", "evaluate_stage1"}


def _environment(sandbox: SandboxSettings, home: Path) -> dict[str, str]:
    kept = {
        name: value
        for name, value in os.environ.items()
        if not sandbox.enabled or _VARIABLES.fullmatch(name) or name in sandbox.env
    }
    paths = [os.environ.get(OWN_PYTHONPATH), str(Path(evolve_evaluator.__path__[0]).parent)]
    return kept | {
        **({"HOME": str(home)} if sandbox.enabled else {}),
        "TMPDIR": str(home),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), kept.get("PATH", os.defpath)]),
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONHASHSEED": "0",
        "PYTHONDONTWRITEBYTECODE": "1",
    }


def _finite(values: object) -> dict[str, Any]:
    """NaN and infinity as text, since JSON has no such numbers."""
    if not isinstance(values, dict):
        return {}
    return dict(json.loads(json.dumps(values), parse_constant=str))


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return abridge(value if isinstance(value, str) else json.dumps(value), 3000)
