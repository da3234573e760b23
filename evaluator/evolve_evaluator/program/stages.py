"""This module calls an evaluator inside the sandbox, in OpenEvolve's or ShinkaEvolve's way."""

import importlib.util
import inspect
import json
import math
import sys
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from io import FileIO
from itertools import takewhile
from pathlib import Path
from typing import Any

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, shorten
from evolve_evaluator.program.plan import Plan

_STAGES = ("evaluate_stage1", "evaluate_stage2", "evaluate_stage3")
_LONGEST_TEXT = 6000
_MOST_ENTRIES = 100
_decode_json = json.JSONDecoder().decode
"""This is taken before any program runs, since one may replace `json.loads`, or `open`."""


@dataclass
class Outcome:
    """An Outcome holds what is known of an evaluation so far.

    It is reported before each stage, in case that stage never ends.
    """

    layer: int = 2
    metrics: dict[str, Any] = field(default_factory=dict)
    shown: dict[str, Any] = field(default_factory=dict)
    """A model may see these metrics and texts."""
    score: float | None = None
    threshold: float | None = None
    """This is the threshold that the score fell short of, if it did."""
    error: str | None = None
    done: bool = False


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


def call_functions(code: types.CodeType, plan: Plan, test: bool) -> Iterator[Outcome]:
    """Call an OpenEvolve evaluator, yielding the outcome before each stage and at the end.

    If the plan has no thresholds, its `evaluate` is called in place of its stages.
    """
    outcome = Outcome()
    module = _run_as_module(Path(code.co_filename).stem, code)
    stages = _stages_of(module, plan.thresholds, test)
    for layer, function, threshold in stages:
        outcome.layer = layer
        yield outcome
        metrics, artifacts = _call_stage(function, plan.candidate)
        outcome.metrics |= metrics
        outcome.shown = outcome.shown | artifacts | outcome.metrics
        if plan.needs_score or "combined_score" in outcome.metrics:
            scored = {k: v for k, v in outcome.metrics.items() if k not in plan.unscored_metrics}
            outcome.score = _score(scored, function.__name__)
        else:
            # The objectives are read from the metrics, and a threshold has no score to hold back.
            outcome.score, threshold = 0.0, None
        # An evaluator may catch an error and report it with a score of zero. Taken as a real score,
        # that would beat every negative one.
        own_error = metrics.get("error") or artifacts.get("error")
        if isinstance(own_error, str) and not metrics.get("combined_score", outcome.score):
            outcome.error = own_error
        elif not math.isfinite(outcome.score):
            outcome.error = f"the score is {outcome.score}"
        elif threshold is not None and outcome.score < threshold:
            outcome.threshold = threshold
        if outcome.error or outcome.threshold is not None:
            break
    outcome.done = True
    yield outcome


def _stages_of(
    module: types.ModuleType, thresholds: Sequence[float] | None, test: bool
) -> list[tuple[int, Callable[[str], Any], float | None]]:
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


def _call_stage(function: Callable[[str], Any], program: str) -> tuple[dict[str, Any], ...]:
    """Call one stage, plain or async, and return its metrics and its artifacts."""
    result = function(program)
    if inspect.iscoroutine(result):
        import asyncio

        result = asyncio.run(result)
    metrics = result if isinstance(result, Mapping) else getattr(result, "metrics", None)
    if not isinstance(metrics, Mapping):
        raise InputError(
            f"{function.__name__} returned {shorten(repr(result), 60)}, not a dict of metrics "
            'such as {"combined_score": 0.5}'
        )
    return _to_json(metrics), _to_json(getattr(result, "artifacts", None) or {})


def _score(metrics: Mapping[str, Any], source: str) -> float:
    """Return `combined_score`, or else the mean of the numeric metrics.

    `source` names where the metrics came from, for messages.
    """
    if "combined_score" in metrics:
        try:
            return float(metrics["combined_score"])
        except (TypeError, ValueError):
            given = shorten(repr(metrics["combined_score"]), 60)
            raise InputError(f"{source} gave {given} as combined_score, not a number") from None
    numbers = [value for value in metrics.values() if type(value) in (int, float)]
    if not numbers and not isinstance(metrics.get("error"), str):
        raise InputError(f"{source} gave no number: {shorten(repr(metrics), 200)}")
    return sum(numbers) / len(numbers) if numbers else 0.0


def call_script(code: types.CodeType, plan: Plan, results: Path) -> Iterator[Outcome]:
    """Score a program by running an evaluator script written for ShinkaEvolve.

    The script gets the program's path and the new folder `results`, into which it writes
    `correct.json` and `metrics.json`. The outcome is yielded twice: unfinished before the script
    starts, in case it never ends, and then filled in from those files.
    """
    outcome = Outcome(layer=3)
    yield outcome
    results.mkdir()
    sys.argv = [code.co_filename, "--program_path", plan.candidate, "--results_dir", str(results)]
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
        outcome.score = _score(score, "metrics.json")
        if not math.isfinite(outcome.score):
            outcome.error = f"the score is {outcome.score}"
    outcome.done = True
    yield outcome


def _read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object that the evaluator should have written."""
    try:
        with FileIO(path) as file:
            return _to_json(dict(_decode_json(file.readall().decode("utf-8-sig"))))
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


def _to_json(values: Mapping[Any, Any], depth: int = 3) -> dict[str, Any]:
    """Convert a mapping to JSON's types, within bounds on its size and depth.

    `combined_score` is never among the entries that are left out.
    """
    names = sorted(values, key=lambda name: name != "combined_score")[:_MOST_ENTRIES]
    return {str(name): _to_json_value(values[name], depth) for name in values if name in names}


def _to_json_value(value: Any, depth: int) -> Any:
    """Convert a value to JSON's types. What is too deep or too long becomes abridged text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, int | float):
        return int(value) if isinstance(value, int) and abs(value) < 2**63 else _as_float(value)
    if isinstance(value, Mapping) and depth:
        return _to_json(value, depth - 1)
    if isinstance(value, list | tuple) and depth and len(value) <= _MOST_ENTRIES:
        return [_to_json_value(each, depth - 1) for each in value]
    if isinstance(value, bytes):
        value = f"({len(value):,} bytes)" if b"\0" in value else value.decode(errors="replace")
    elif not isinstance(value, str) and hasattr(value, "__float__"):
        return _as_float(value)
    return abridge(str(value), _LONGEST_TEXT)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf
