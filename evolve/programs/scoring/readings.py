"""This module reads the values of a run's objectives from the result of one evaluation."""

import re
import statistics
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from evolve.population.candidate import Evaluation
from evolve.population.ranking import Ranking
from evolve.programs.scoring.requirements import requirements_of
from evolve_evaluator.errors import suggestion
from evolve_evaluator.program.answers import Result
from evolve_evaluator.program.settings import ProgramSettings

NO_SUCH_METRIC = "the evaluator gave no number for the"
_ERROR_LINE = re.compile(r"(?m)^error: (.+)")
_NO_ERROR = re.compile(r"(?i)\s*(|none|null|ok|no errors?|n/a|false|success|[-+.\deE%]+)\.?\s*")
_FLAGS = {"error": True, "failed": True, "timeout": True, "success": False, "valid": False}


class Reading(NamedTuple):
    """A Reading is what one evaluation, or one case, showed of a program."""

    values: dict[str, float]
    """This has the objectives, the required metrics and the seconds. It is empty on a failure."""
    error: str | None
    diagnostics: dict[str, Any]
    feedback: str


def read_result(
    result: Result,
    settings: ProgramSettings,
    ranking: Ranking,
    size: Mapping[str, float],
    model: Evaluation | None,
) -> Reading:
    """Find the objectives and the required metrics among a result's numbers and the `size`.

    `model` is a sound evaluation on the same task, if there is one. A command's own time or memory
    counts only if that one's did, or a program could print whichever it liked.
    """
    diagnostics = result.metrics
    if result.score is None:
        return Reading({}, result.error, diagnostics, result.feedback)
    printed = [name for name in result.measured if name in result.metrics]
    if settings.command:
        forged = [name for name in printed if model and _as_printed(name) not in model.metrics]
        diagnostics = result.measured | dict(size) | diagnostics
        diagnostics |= {name: result.measured[name] for name in forged}
        printed = [name for name in printed if name not in forged]
    numbers = _numbers(replace(result, metrics=diagnostics)) | dict(size)
    if not settings.objectives:
        numbers["score"] = result.score + 0.0
    elif "combined_score" in numbers:
        numbers.setdefault("score", numbers["combined_score"])
    values = {"seconds": numbers.get("seconds", 0.0)} | dict.fromkeys(
        map(_as_printed, printed), 1.0
    )
    required = [each.metric for each in requirements_of(settings)] if not result.error else []
    objectives = [objective.metric for objective in ranking.objectives]
    for purpose, names in (("objective", objectives), ("requirement", required)):
        if missing := [name for name in names if name not in numbers]:
            error = f"{NO_SUCH_METRIC} {purpose} {missing[0]}; {suggestion(missing[0], numbers)}"
            return Reading({}, error, diagnostics, result.feedback)
        values |= {name: numbers[name] for name in names}
    return Reading(values, None, diagnostics, result.feedback)


def _as_printed(metric: str) -> str:
    """Return the name that marks a measurable metric as one that the evaluator gave itself."""
    return f"printed {metric}"


def admitted_failure(result: Result, settings: ProgramSettings) -> str | None:
    """Return the text under `error` of a result that has a score, if that names a failure."""
    error = result.metrics.get("error")
    if error is None and settings.evaluator and (artifact := _ERROR_LINE.search(result.feedback)):
        error = artifact[1]
    return error if isinstance(error, str) and not _NO_ERROR.fullmatch(error) else None


def false_flag(result: Result) -> str | None:
    """Return a sentence if a result has a flag that says that the program failed."""
    for name, bad in _FLAGS.items():
        if result.metrics.get(name) is bad:
            return f"the evaluator reports {name}: {bad}"
    return None


def lacking_metric(result: Result, settings: ProgramSettings, model: Evaluation) -> str | None:
    """Return a sentence if a score is made of other metrics than a sound evaluation's."""
    given = model.diagnostics
    names = [name for name, value in given.items() if type(value) in (int, float)]
    if settings.objectives or "combined_score" in result.metrics:
        return None
    for name in ["combined_score"] if "combined_score" in given else names:
        is_given = name in result.metrics or name in (*result.measured, "lines")
        if not (is_given or name in settings.unscored_metrics):
            return f"the evaluator gave no {name}, which the best has"
    return None


def _numbers(result: Result) -> dict[str, float]:
    """Return the evaluator's numbers, and those that were measured under other names."""
    public = result.metrics.get("public")  # ShinkaEvolve's evaluators nest their metrics.
    given = (public if isinstance(public, dict) else {}) | result.metrics
    own = {name: x for name, x in given.items() if isinstance(x, int | float)}
    # Adding zero turns True into 1.0, and -0.0, which would print with its sign, into 0.0.
    return {name: value + 0.0 for name, value in (result.measured | own).items()}


def mean_values(readings: Mapping[str, Reading]) -> dict[str, float]:
    """Return the mean of each objective over the cases that did not fail, if there are any."""
    passed = [reading.values for reading in readings.values() if reading.values]
    names = passed[0] if passed else ()
    return {name: statistics.mean(each.get(name, 0.0) for each in passed) for name in names}
