"""This module calls an evaluator in the sandbox, in OpenEvolve's, ShinkaEvolve's or our way."""

import base64
import importlib.util
import inspect
import json
import math
import numbers
import pickle
import sys
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from io import FileIO
from itertools import takewhile
from pathlib import Path
from typing import Any

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.outcome import Outcome, score_of, to_json
from evolve_evaluator.program.plan import Plan

_STAGES = ("evaluate_stage1", "evaluate_stage2", "evaluate_stage3")
_RESULTS = ".evaluation_results"
"""A script writes its results into this folder of the home."""
_decode_json = json.JSONDecoder().decode
"""This is taken before any program runs, since one may replace `json.loads`, or `open`."""


@dataclass
class EvaluationResult:
    """This class stands in for OpenEvolve's of the same name, where that is not installed."""

    metrics: dict[str, Any]
    artifacts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, metrics: dict[str, Any]) -> "EvaluationResult":
        """Return a result that has these metrics and no artifacts."""
        return cls(metrics)

    def to_dict(self) -> dict[str, Any]:
        """Return the metrics, without the artifacts."""
        return self.metrics


def provide_evaluation_result() -> None:
    """Let evaluators import `openevolve.evaluation_result` even if OpenEvolve is not installed."""
    if importlib.util.find_spec("openevolve") is None:
        package, module = map(types.ModuleType, ("openevolve", "openevolve.evaluation_result"))
        vars(module).update(EvaluationResult=EvaluationResult)
        vars(package).update(__path__=[], evaluation_result=module)
        sys.modules.update({package.__name__: package, module.__name__: module})


def command_line(plan: Plan) -> list[str]:
    """Return the `sys.argv` that an evaluator sees."""
    if plan.method != "script":
        return [plan.evaluator]
    results = str(Path(plan.area.home, _RESULTS))
    return [plan.evaluator, "--program_path", _program_path(plan), "--results_dir", results]


def _program_path(plan: Plan) -> str:
    """Return the path of a program's one file, or the view's if it has several."""
    first, *others = plan.places.values()
    return plan.area.view if others else first


def call_functions(
    code: types.CodeType, plan: Plan, case: str | None, test: bool
) -> Iterator[Outcome]:
    """Call an OpenEvolve evaluator, yielding the outcome before each stage and at the end.

    If there is a `case`, or the plan has no thresholds, its `evaluate` is called in place of its
    stages.
    """
    outcome = Outcome()
    module = _run_as_module(Path(code.co_filename).stem, code)
    for layer, function, threshold in _stages_of(module, None if case else plan.thresholds, test):
        outcome.layer = layer
        yield outcome
        result = _call(function, _program_path(plan), *([case] if case else []))
        if case and _is_number(result):
            result = {"combined_score": result}
        outcome.take(*_metrics_in(result, function.__name__), plan, function.__name__)
        # With named objectives there may be no score for a threshold to hold back.
        has_score = plan.needs_score or "combined_score" in outcome.metrics
        if outcome.error:
            break
        if threshold is not None and has_score and (outcome.score or 0.0) < threshold:
            outcome.threshold = threshold
            break
    outcome.done = True
    yield outcome


def call_pickled(plan: Plan, texts: dict[str, str], case: str | None) -> Iterator[Outcome]:
    """Call a pickled function on a program's texts and a pickled case, and yield the outcome.

    The function gives a number, a dict of metrics, or one of these with a dict or text of feedback.
    """
    outcome = Outcome(layer=3)
    yield outcome
    function = pickle.loads(Path(plan.evaluator).read_bytes())
    program = texts if plan.takes_dict else next(iter(texts.values()))
    result = _call(function, program, *([pickle.loads(base64.b64decode(case))] if case else []))
    feedback: dict[str, Any] = {}
    if isinstance(result, tuple | list) and len(result) == 2:
        result, said = result
        if said is not None:
            feedback = to_json(said if isinstance(said, Mapping) else {"feedback": said})
    if _is_number(result):
        result = {"combined_score": result}
    if not isinstance(result, Mapping):
        given = shorten(repr(result), 60)
        raise InputError(f"evaluate returned {given}, not a number or a dict of metrics")
    outcome.take(to_json(result), {}, plan, "evaluate")
    # Feedback that speaks of an error does not undo the score beside it.
    outcome.shown |= feedback | outcome.metrics
    outcome.metrics = {k: v for k, v in feedback.items() if k != "error"} | outcome.metrics
    outcome.done = True
    yield outcome


def _stages_of(
    module: types.ModuleType, thresholds: Sequence[float] | None, test: bool
) -> list[tuple[int, Callable[..., Any], float | None]]:
    """Return the evaluator's functions to call, in order, as (layer, function, threshold).

    The layer is that of the cascade. The threshold is the score that a program needs to pass the
    stage, or None if any score will do.
    """
    if test:
        return [(4, module.evaluate_test, None)] if hasattr(module, "evaluate_test") else []
    if thresholds is None or not hasattr(module, _STAGES[0]):
        if not callable(getattr(module, "evaluate", None)):
            raise InputError("it defines no function evaluate(program_path)")
        return [(3, module.evaluate, None)]
    defined = list(takewhile(lambda name: hasattr(module, name), _STAGES))
    count = min(len(defined), len(thresholds) + 1)
    # The last stage has no threshold, unless it is the only one.
    gates = [*thresholds[: max(1, count - 1)], None]
    return [(2 + k, getattr(module, _STAGES[k]), gates[k]) for k in range(count)]


def _call(function: Callable[..., Any], *arguments: object) -> object:
    """Call an evaluator's function, plain or async, and return its result."""
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        wanted = "the program and a case" if len(arguments) > 1 else "only the program"
        reason = "has cases" if len(arguments) > 1 else "has no cases"
        raise InputError(f"its function must take {wanted}, since the task {reason}") from None
    result = function(*arguments)
    if inspect.iscoroutine(result):
        import asyncio

        return asyncio.run(result)
    return result


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Number) or getattr(value, "ndim", None) == 0


def _metrics_in(result: object, source: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the metrics and the artifacts in what the function named `source` returned."""
    metrics = result if isinstance(result, Mapping) else getattr(result, "metrics", None)
    if not isinstance(metrics, Mapping):
        raise InputError(
            f"{source} returned {shorten(repr(result), 60)}, not a dict of metrics "
            'such as {"combined_score": 0.5}'
        )
    return to_json(metrics), to_json(getattr(result, "artifacts", None) or {})


def call_script(code: types.CodeType, plan: Plan) -> Iterator[Outcome]:
    """Score a program by running an evaluator script written for ShinkaEvolve.

    The script gets the program's path and a new folder, into which it writes
    `correct.json` and `metrics.json`. The outcome is yielded twice: unfinished before the script
    starts, in case it never ends, and then filled in from those files.
    """
    outcome = Outcome(layer=3)
    yield outcome
    results = Path(plan.area.home, _RESULTS)
    results.mkdir()
    try:
        _run_as_module("__main__", code)
    except SystemExit as exit:
        if exit.code and not (results / "correct.json").exists():
            raise
    verdict = _read_json(results / "correct.json")
    if not verdict.get("correct"):
        outcome.error = str(verdict.get("error") or "the evaluator found it incorrect")
    if not outcome.error or (results / "metrics.json").exists():
        outcome.metrics = metrics = _read_json(results / "metrics.json")
        public = metrics.get("public")
        outcome.shown = dict(public) if isinstance(public, dict) else {}
        if text := metrics.get("text_feedback"):
            outcome.shown["feedback"] = text
    if not outcome.error:
        default = None if plan.needs_score else 0.0
        score = {"combined_score": outcome.metrics.get("combined_score", default)}
        outcome.score = score_of(score, "metrics.json")
        if not math.isfinite(outcome.score):
            outcome.error = f"the score is {outcome.score}"
    outcome.done = True
    yield outcome


def _read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object that the evaluator should have written."""
    try:
        with FileIO(path) as file:
            return to_json(dict(_decode_json(file.readall().decode("utf-8-sig"))))
    except FileNotFoundError:
        raise InputError(f"it wrote no {path.name} into --results_dir") from None
    except (ValueError, TypeError):
        raise InputError(f"its {path.name} is not a JSON object") from None


def _run_as_module(name: str, code: types.CodeType) -> types.ModuleType:
    """Run `code` as a module, and return that module.

    The module is put in `sys.modules`, so that the workers of a process pool can import it. It is
    called `name`, or `evaluation_module` if that would replace a module other than `__main__`.
    """
    if name != "__main__" and name in sys.modules:
        name = "evaluation_module"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = code.co_filename
    exec(code, vars(module))
    return module
