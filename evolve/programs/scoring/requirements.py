"""A requirement bounds one of a program's metrics, and a program that misses it gets no score."""

import operator
from dataclasses import replace
from typing import NamedTuple

from evolve.population.candidate import Evaluation
from evolve_evaluator.program.settings import REQUIREMENT, ProgramSettings

_SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
}


class Requirement(NamedTuple):
    """A Requirement compares a metric with a bound, as `seconds <= 0.5` does."""

    metric: str
    sign: str
    bound: float


def requirements_of(settings: ProgramSettings) -> list[Requirement]:
    """Read the requirements under `program.require`."""
    matches = filter(None, map(REQUIREMENT.fullmatch, settings.require))
    return [Requirement(each["metric"], each["sign"], float(each["bound"])) for each in matches]


def held_to_requirements(evaluation: Evaluation, settings: ProgramSettings) -> Evaluation:
    """Return an evaluation as it is, or rejected if one of its metrics misses a requirement."""
    if evaluation.status == "rejected":
        return evaluation
    missed = [
        f"`{metric} {sign} {bound:g}`, with {value:.6g}"
        for metric, sign, bound in requirements_of(settings)
        if (value := evaluation.metrics.get(metric)) is not None and not _SIGNS[sign](value, bound)
    ]
    if not missed:
        return evaluation
    error = f"it misses the requirement {'; and '.join(missed)}"
    return replace(evaluation, status="rejected", error=error)
