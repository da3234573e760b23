"""This module sums up repeated evaluations of one program."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from evolve.population.candidate import Evaluation


def vary(evaluations: Sequence[Evaluation], metric: str) -> bool:
    """Return whether the evaluations differ in a metric by more than rounding."""
    first, *others = (each.metrics[metric] for each in evaluations)
    return not all(math.isclose(first, other) for other in others)


def spread(evaluation: Evaluation) -> float:
    """Return the standard deviation of a single evaluation's first objective."""
    return evaluation.standard_error * math.sqrt(evaluation.repeats)


def mean_of(evaluations: Sequence[Evaluation], metric: str) -> Evaluation:
    """Return one evaluation whose numbers are all means, with the standard error of `metric`.

    Its texts are those of the first.
    """
    standard_error = 0.0
    if vary(evaluations, metric):
        values = [each.metrics[metric] for each in evaluations]
        standard_error = statistics.stdev(values) / math.sqrt(len(values))
    return replace(
        evaluations[0],
        metrics=_means([each.metrics for each in evaluations]),
        cases=_means([each.cases for each in evaluations]),
        diagnostics=_means([each.diagnostics for each in evaluations]),
        repeats=len(evaluations),
        standard_error=standard_error,
    )


def _means(mappings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the first mapping, with the mean in place of each number that varies among them."""
    means = dict(mappings[0])
    for name, first in means.items():
        values = [each[name] for each in mappings if name in each]
        if all(isinstance(value, dict) for value in values):
            means[name] = _means(values)
        elif all(isinstance(value, int | float) for value in values) and set(values) != {first}:
            means[name] = float(statistics.mean(values))
    return means
