"""This module reads the runner's answer, and words it for a model."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from evolve_evaluator.files.text import abridge
from evolve_evaluator.program.outcome import scores_by_case
from evolve_evaluator.program.sandbox.denials import advice_on_denial
from evolve_evaluator.program.settings import SandboxSettings

_MAX_OUTPUT_CHARACTERS = 1500
_MAX_VALUE_CHARACTERS = 3000
_MISSING_FILE = re.compile(r"No such file or directory: '([^']+)'")


@dataclass(frozen=True)
class Result:
    """A Result is what came of evaluating one program, or one program on one case."""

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
    largest process, less what an evaluator began with. The dict is empty if the runner died.
    """
    cases: dict[str, float | None] = field(default_factory=dict)
    """The evaluator gave these scores under `cases`. A case that failed has None."""
    retries: int = 0
    """This many tries failed before the one that gave this result."""


def read_answer(
    answer: dict[str, Any],
    sandbox: SandboxSettings,
    tidy: Callable[[str], str],
    hidden: Sequence[str],
) -> Result:
    """Turn the runner's answer into a result, whose texts have passed through `tidy`.

    All of it but `measured` passed through the program's process, and is not taken on trust.
    `hidden` has the paths of the task's hidden files and folders.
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
    lines = [f"{name}: {format_value(value)}" for name, value in shown.items() if value != error]
    output = str(answer.get("output", "")).strip()
    if output and (error or not score):
        lines.append(f"the end of its output:\n{abridge(output, _MAX_OUTPUT_CHARACTERS)}")
    feedback = tidy("\n".join(lines))
    advice = sandbox.enabled and advice_on_denial(f"{error}\n{feedback}", sandbox)
    if error:
        cause = tidy(str(error))
        if advice := _advice_on_hidden(cause, hidden) or advice:
            cause += f"\n{advice}"
        return Result(layer, None, cause, metrics, feedback, measured)
    if isinstance(threshold, float):
        error = f"the score {score:.6g} of stage {layer - 1} is under {threshold:g}"
    if advice and not score:
        feedback += f"\n{advice}"
    cases = scores_by_case(answer["metrics"]) if metrics else {}
    return Result(layer, score, error, metrics, feedback, measured, cases)


def _advice_on_hidden(error: str, hidden: Sequence[str]) -> str | None:
    """Return a sentence if an error says that one of the hidden files is missing."""
    missing = _MISSING_FILE.search(error)
    if missing and any(map(PurePath(missing[1]).is_relative_to, hidden)):
        return "The sandbox shows program.hidden only to the judge and to evaluate_test."
    return None


def _json_safe(values: object) -> dict[str, Any]:
    """Return a dict with NaN and infinity as text, since JSON has no such numbers.

    Any value that is not a dict gives an empty one.
    """
    if not isinstance(values, dict):
        return {}
    return dict(json.loads(json.dumps(values), parse_constant=str))


def format_value(value: object) -> str:
    """Format the value of a metric for a model to read."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return abridge(value if isinstance(value, str) else json.dumps(value), _MAX_VALUE_CHARACTERS)
