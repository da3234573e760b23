"""This module reads the values of a run's objectives from the result of one evaluation."""

import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

from evolve.population.ranking import Ranking
from evolve_evaluator.errors import suggestion
from evolve_evaluator.program.answers import Result
from evolve_evaluator.program.settings import ProgramSettings

NO_SUCH_METRIC = "the evaluator gave no number for the objective"


class Reading(NamedTuple):
    """A Reading is what one evaluation, or one case, showed of a program."""

    values: dict[str, float]
    """This has the value of each objective. It is empty if the program failed."""
    error: str | None
    diagnostics: dict[str, Any]
    feedback: str


def read_result(
    result: Result, settings: ProgramSettings, ranking: Ranking, size: Mapping[str, float]
) -> Reading:
    """Find each objective among the evaluator's numbers, the measured ones, and the `size`."""
    diagnostics = result.metrics
    if result.score is None:
        return Reading({}, result.error, diagnostics, result.feedback)
    if settings.command:
        diagnostics = result.measured | dict(size) | diagnostics
    numbers = _numbers(result) | dict(size)
    if not settings.objectives:
        numbers["score"] = result.score + 0.0
    elif "combined_score" in numbers:
        numbers.setdefault("score", numbers["combined_score"])
    names = [objective.metric for objective in ranking.objectives]
    if missing := [name for name in names if name not in numbers]:
        error = f"{NO_SUCH_METRIC} {missing[0]}; {suggestion(missing[0], numbers)}"
        return Reading({}, error, diagnostics, result.feedback)
    return Reading({name: numbers[name] for name in names}, None, diagnostics, result.feedback)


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
    return {name: statistics.mean(values[name] for values in passed) for name in names}
