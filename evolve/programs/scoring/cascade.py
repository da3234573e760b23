"""Layers 2 to 4 build and check a program, and measure it on its task's cases or evaluator."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from evolve.population.candidate import Evaluation
from evolve.population.ranking import Ranking
from evolve.programs.scoring.bench import Bench, Part
from evolve.programs.scoring.feedback import describe_cases, describe_failures
from evolve.programs.scoring.readings import (
    Reading,
    admitted_failure,
    false_flag,
    lacking_metric,
    mean_values,
    read_result,
)
from evolve.programs.scoring.requirements import held_to_requirements
from evolve.programs.summary import on_screening, on_training, show_score
from evolve_evaluator.files.text import printable
from evolve_evaluator.program.answers import Result
from evolve_evaluator.program.task import Case

_FEW_CASES = 5
_MOST_SCREENING_CASES = 20
_SCREENING_SHARE = 0.05
_LEAST_CASES_TO_SCREEN = 4
_FAR_BEHIND = 0.25
"""A program is far behind if its mean is worse by this share of its rival's typical value."""
_FAILURES_TOLERATED = 4
"""One failed case is enough to lose. A few more are collected only for the model to see."""


class Tested(NamedTuple):
    """Tested holds a program's values on the test data, or else why it has none."""

    values: list[float]
    error: str | None = None


class Cascade:
    """A Cascade takes one program through the layers in which it is run."""

    def __init__(
        self, bench: Bench, ranking: Ranking, texts: Mapping[str, str], rival: Evaluation | None
    ) -> None:
        """Set up the layers for the program `texts`.

        It is stopped as soon as it has plainly lost to the `rival`, if that passed every layer.
        """
        self._bench = bench
        self._task = bench.task
        self._ranking = ranking
        self._texts = texts
        self._rival = rival if rival and rival.status == "ok" else None
        self._may_drop = True
        self._size = {"lines": count_lines(texts)}

    def evaluate(self) -> Evaluation:
        """Run the layers, and return how far the program got."""
        settings = self._task.settings
        evaluation = held_to_requirements(self._run_before_validation(), settings)
        if evaluation.status != "ok" or not self._task.cases.validation:
            return evaluation
        names = [objective.metric for objective in self._ranking.objectives]
        training = {on_training(name): evaluation.metrics[name] for name in names}
        trained = replace(evaluation, metrics={**evaluation.metrics, **training})
        return held_to_requirements(self._validate(trained), settings)

    def repeat(self) -> Evaluation:
        """Measure once more what ranks a program, whose earlier evaluation stands as the rival."""
        earlier, self._may_drop = self._rival, False
        if not (earlier and self._task.cases.validation):
            return self._run_before_validation() if earlier else self.evaluate()
        return self._build_failure() or self._validate(replace(earlier, precedence=0.0))

    def test(self) -> Tested:
        """Measure the first objective on each test case, or else by the evaluator's own test."""
        goal, cases = self._ranking.goal.metric, self._task.cases.test
        if failure := self._build_failure():
            return Tested([], failure.error)
        if cases:
            readings = self._read(cases, tolerance=0)
            if _failed(readings):
                return Tested([], describe_failures(readings, len(cases)))
            return Tested([each.values[goal] for each in readings.values()])
        result = self._bench.evaluate(self._texts, test=True)
        settings = self._task.settings.model_copy(update={"require": ()})
        reading = read_result(result, settings, self._ranking, self._size, self._rival)
        if error := reading.error or admitted_failure(result, settings):
            return Tested([], error)
        return Tested([reading.values[goal]])

    def _build_failure(self) -> Evaluation | None:
        if failure := self._bench.build(self._texts):
            return Evaluation(2, "rejected", self._size, failure.error, feedback="")
        return None

    def _run_before_validation(self) -> Evaluation:
        if failure := self._build_failure():
            return failure
        return self._train() if self._task.cases.training else self._evaluate_whole()

    def _evaluate_whole(self) -> Evaluation:
        """Evaluate the program in one go, since its task names no cases."""
        result, settings = self._bench.evaluate(self._texts, test=False), self._task.settings
        reading = read_result(result, settings, self._ranking, self._size, self._rival)
        evaluation = Evaluation(
            result.layer,
            "rejected",
            self._size,
            reading.error,
            diagnostics=reading.diagnostics,
            feedback=result.feedback,
        )
        if not reading.values:
            return evaluation
        error = result.error or admitted_failure(result, settings) or false_flag(result)
        if self._rival:
            error = error or lacking_metric(result, settings, self._rival)
        if failed := [name for name, value in result.cases.items() if value is None]:
            error = error or f"it has no score for {len(failed)} of its cases, such as {failed[0]}"
        return replace(
            evaluation,
            status="penalized" if error else "ok",
            metrics=self._size | reading.values,
            error=error and printable(error),
            cases=result.cases,
        )

    def _train(self) -> Evaluation:
        """Run a few of the cases in layer 2, and the others in layer 3."""
        cases = self._task.cases.training
        few = screening_cases(cases)
        readings = self._read(few, tolerance=0 if self._rival else math.inf)
        failures = len(_failed(readings))
        if failures and (self._rival or failures == len(few)):
            return self._summed_up(2, readings)
        means = mean_values(readings)
        if lag := self._lag(readings, means):
            return replace(self._summed_up(2, readings), status="penalized", error=lag)
        rest = [case for case in cases if case.name not in readings]
        readings |= self._read(rest, _FAILURES_TOLERATED if self._rival else math.inf)
        in_order = {case.name: readings[case.name] for case in cases if case.name in readings}
        evaluation = self._summed_up(3, in_order)
        screening = {on_screening(name): mean for name, mean in means.items()}
        return replace(evaluation, metrics={**evaluation.metrics, **screening})

    def _validate(self, trained: Evaluation) -> Evaluation:
        """Run the validation cases in layer 4, whose means then rank the program.

        A model is told nothing else of these cases, so a failure's cause goes to the user alone.
        """
        cases = self._task.cases.validation
        readings = self._read(cases, tolerance=0)
        if _failed(readings):
            cause = {"validation_error": describe_failures(readings, len(cases))}
            return replace(
                trained,
                layer=4,
                status="penalized",
                error="it failed a validation case",
                diagnostics={**trained.diagnostics, **cause},
            )
        validated = self._summed_up(4, readings)
        return replace(
            trained,
            layer=4,
            metrics={**trained.metrics, **validated.metrics},
            diagnostics=validated.diagnostics,
        )

    def _read(self, cases: Sequence[Case], tolerance: float) -> dict[str, Reading]:
        """Run the program on the cases, until more than `tolerance` of them have failed."""
        results = self._bench.run(Part(self._texts, cases, tolerance))
        return {name: self._reading_of(result) for name, result in results.items()}

    def _reading_of(self, result: Result) -> Reading:
        settings = self._task.settings
        error = result.score is not None and admitted_failure(result, settings)
        if self._rival and result.score is not None:
            error = error or lacking_metric(result, settings, self._rival)
        if error:
            result = replace(result, score=None, error=printable(error))
        return read_result(result, settings, self._ranking, self._size, self._rival)

    def _summed_up(self, layer: int, readings: Mapping[str, Reading]) -> Evaluation:
        """Return an evaluation whose metrics are the means over the cases that did not fail."""
        goal, means = self._ranking.goal, mean_values(readings)
        evaluation = Evaluation(
            layer,
            "ok",
            self._size | means,
            cases={name: reading.values.get(goal.metric) for name, reading in readings.items()},
            diagnostics=_mean_diagnostics(readings),
        )
        if _failed(readings):
            error = describe_failures(readings, len(self._task.cases.training))
            evaluation = replace(
                evaluation, status="penalized" if means else "rejected", error=error
            )
        if layer == 4:
            return evaluation
        feedback = describe_cases(readings, evaluation.diagnostics, goal, self._task)
        return replace(evaluation, feedback=feedback)

    def _lag(self, readings: Mapping[str, Reading], means: Mapping[str, float]) -> str | None:
        """Return a sentence if the program is far behind its rival on the cases of layer 2.

        It must win on none of them, lose on most, and be no better on another chosen objective.
        """
        if not (self._may_drop and self._rival and readings):
            return None
        goal, *others = self._ranking.objectives
        theirs = [self._rival.cases.get(name) for name in readings]
        gaps = [
            goal.as_loss(reading.values[goal.metric] - value)
            for reading, value in zip(readings.values(), theirs, strict=True)
            if value is not None
        ]
        if len(gaps) < len(readings) or min(gaps) < 0 or statistics.median_low(gaps) == 0:
            return None
        if sum(gaps) <= _FAR_BEHIND * sum(abs(value or 0.0) for value in theirs):
            return None
        for other in others if self._task.settings.objectives else ():
            its_mean = self._rival.metrics[on_screening(other.metric)]
            if other.as_loss(means[other.metric] - its_mean) < 0:
                return None
        rivals_mean = statistics.fmean(value or 0.0 for value in theirs)
        return (
            f"it is far behind on the first {len(readings)} cases, with {goal.metric} "
            f"{show_score(means[goal.metric])} against {show_score(rivals_mean)}"
        )


def screening_cases(cases: Sequence[Case]) -> list[Case]:
    """Return the few cases that layer 2 tries, spread evenly over all of them."""
    if len(cases) < _LEAST_CASES_TO_SCREEN:
        return []
    wanted = max(_FEW_CASES, int(_SCREENING_SHARE * len(cases)))
    count = min(wanted, _MOST_SCREENING_CASES, len(cases) // 2)
    return [cases[(2 * index + 1) * len(cases) // (2 * count)] for index in range(count)]


def count_lines(texts: Mapping[str, str]) -> int:
    """Return how many lines of a program's files are not blank, and at least 1."""
    return max(1, sum(bool(line.strip()) for text in texts.values() for line in text.split("\n")))


def _failed(readings: Mapping[str, Reading]) -> list[str]:
    return [name for name, reading in readings.items() if not reading.values]


def _mean_diagnostics(readings: Mapping[str, Reading]) -> dict[str, float]:
    """Return the mean of each number that was reported, over the cases that passed and gave it."""
    numbers: dict[str, list[float]] = {}
    for reading in readings.values():
        for name, value in reading.diagnostics.items():
            if reading.values and isinstance(value, int | float):
                numbers.setdefault(name, []).append(value)
    return {name: float(statistics.mean(values)) for name, values in numbers.items()}
