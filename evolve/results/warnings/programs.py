"""This module warns of a best program that may have won in a way that its user would refuse."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from evolve.population.candidate import Evaluation
from evolve.programs.scoring.requirements import requirements_of
from evolve.programs.summary import ProgramSummary, on_training
from evolve.results.digits import show_apart, show_digits
from evolve.results.warnings.names import counts_faults, counts_successes, may_reach_zero
from evolve.results.warnings.unseen import Change, vanishes
from evolve.store.records import StoredCandidate
from evolve_evaluator.program.settings import ProgramSettings

_ROUNDING = 1e-9
_MOST_FALLEN = 3
"""An evaluator may have a metric for each of many cases, and a few of them make the point."""
_LEAP = 100
_BELIEVABLE = 50
"""The bound that is offered against a leap allows this factor."""
_HONESTY = "It does the whole task, and exploits nothing in how it is scored."
_GROWTH = {"seconds": (5, 0.05), "lines": (4, 20)}
"""A metric has multiplied if it grew by the factor, and also by the amount.

Below those amounts lie a busy machine's delays, and a stub that became a program.
"""


@dataclass(frozen=True)
class ProgramReview:
    """A ProgramReview holds a best program beside the start, and finds the warnings about it."""

    best: StoredCandidate
    start: StoredCandidate
    summary: ProgramSummary
    settings: ProgramSettings
    from_function: bool
    """This is set for a run of `evolve.optimize`, which takes arguments in place of settings."""

    def warnings(self) -> Iterator[str]:
        """Yield each warning, the gravest first."""
        if self.start.candidate.scored:
            yield from list(self._fallen())[:_MOST_FALLEN]
            yield from self._leap()
            yield from self._failed_test()
            yield from self._vanished()
            yield from self._multiplied()
        yield from self._nothing_unseen()

    def _fallen(self) -> Iterator[str]:
        """Warn of each metric that was perfect at the start, and is no longer."""
        now = _reported(self.best.candidate.evaluation)
        for name, before in _reported(self.start.candidate.evaluation).items():
            if name not in now or self._is_watched(name):
                continue
            if counts_faults(name) and before == 0 and now[name] > _ROUNDING:
                bound = f"{name} <= 0"
            elif _is_full(name, before) and now[name] < before - _ROUNDING:
                bound = f"{name} >= {before:g}"
            else:
                continue
            first, last = show_apart(before, now[name])
            if isinstance(before, bool) and isinstance(now[name], bool):
                first, last = str(before), str(now[name])
            yield (
                f"{name} was perfect at the start, and went from {first} to {last}. "
                f"To forbid that: {self._require(bound)}"
            )

    def _leap(self) -> Iterator[str]:
        """Warn if a score rose, or a cost fell, by a factor that honest work seldom gives."""
        goal, start = self.summary.objectives[0], self.start.candidate.evaluation
        before = start.metrics[goal.metric]
        after = self.best.candidate.evaluation.metrics[goal.metric]
        if abs(before) <= 2 * start.standard_error + _ROUNDING:
            return  # Any value is many times 0.
        if goal.direction == "max":
            side, limit = "<", abs(before) * _BELIEVABLE
            leapt = after >= abs(before) * _LEAP
        else:
            side, limit = ">", before / _BELIEVABLE
            leapt = before > 0 and after <= before / _LEAP and not may_reach_zero(goal.metric)
        if leapt and (goal.metric, side) not in self._bounds():
            first, last = show_apart(before, after)
            rules = self._extended("rules", self.settings.rules, _HONESTY)
            bound = f"{goal.metric} {side}= {show_digits(limit, 2)}"
            yield (
                f"The {goal.metric} leapt from {first} to {last}, so check that the "
                f"{self.summary.noun} does not cheat. To forbid that: "
                f"{rules} or {self._require(bound)}"
            )

    def _multiplied(self) -> Iterator[str]:
        """Warn if the run time or the size is many times the start's."""
        then, now = self.start.candidate.evaluation.metrics, self.best.candidate.evaluation.metrics
        for name, (factor, amount) in _GROWTH.items():
            is_watched = self._is_watched(name) or self._is_watched(f"cpu_{name}")
            if is_watched or name not in then or name not in now:
                continue
            before, after = then[name], now[name]
            if before > 0 and after >= max(factor * before, before + amount):
                what = "run time" if name == "seconds" else "size"
                bound = f"{name} <= {show_digits(2 * before + amount / 2, 2)}"
                digits = 2 if name == "seconds" else 9
                yield (
                    f"The {what} grew {show_digits(after / before, 2)}-fold, from "
                    f"{show_digits(before, digits)} to {show_digits(after, digits)} {name}. "
                    f"To forbid that: {self._require(bound)}"
                )

    def _failed_test(self) -> Iterator[str]:
        """Warn if the best fails on the test data, where the start works."""
        was_tested = "test_score" in (self.best.test_metrics or {})
        if was_tested and _test_score(self.best) is None and _test_score(self.start) is not None:
            yield (
                f"The best {self.summary.noun} fails on unseen cases, and so has no test "
                f"{self.summary.objectives[0].metric}. {self._advice_on_cases()}"
            )

    def _vanished(self) -> Iterator[str]:
        """Warn if next to nothing of the gain is left in the test, or else in validation."""
        goal = self.summary.objectives[0]
        start, best = self.start.candidate.evaluation, self.best.candidate.evaluation
        ranked = self._change(start.metrics[goal.metric], best.metrics[goal.metric])
        tested = self._change(_test_score(self.start), _test_score(self.best))
        trained = self._change(*(x.metrics.get(on_training(goal.metric)) for x in (start, best)))
        for seen, unseen, data in ((ranked, tested, "test"), (trained, ranked, "validation")):
            if seen and unseen and vanishes(seen, unseen):
                sign = goal.as_loss(1.0)
                yield (
                    f"The gain vanishes on unseen cases: the {goal.metric} went {seen.show(sign)} "
                    f"on those that the search saw, but the {data} {goal.metric} "
                    f"{unseen.show(sign)}. {self._advice_on_cases()}"
                )
                return

    def _advice_on_cases(self) -> str:
        counts, validation = self.summary.case_counts, self._setting("validation_cases")
        if counts.validation:
            return f"Add more varied cases to {self._setting('cases')} and {validation}."
        if counts.training:
            return f"To rank by cases that the model never sees, set {validation}."
        return f"Let evaluate use more varied data, or set program.cases and {validation}."

    def _nothing_unseen(self) -> Iterator[str]:
        """Warn if the task has cases, and the search saw every one of them."""
        counts = self.summary.case_counts
        has_cases = counts.training or self.best.candidate.evaluation.cases
        if not has_cases or counts.validation or counts.test or self._may_have_evaluate_test():
            return
        fix = "give the evaluator a function evaluate_test"
        if counts.training:
            fix = f"set {self._setting('validation_cases')} or {self._setting('test_cases')}"
        yield (
            f"There were no unseen cases, so the {self.summary.objectives[0].metric} may hold only "
            f"for those that the search saw. To check that, {fix}."
        )

    def _may_have_evaluate_test(self) -> bool:
        """Return whether the evaluator has a test. That is known once a program was tested."""
        tested = [x.test_metrics for x in (self.start, self.best) if x.test_metrics is not None]
        return any(tested) if tested else bool(self.settings.evaluator)

    def _change(self, before: float | None, after: float | None) -> Change | None:
        """Turn two values of the first objective into losses, if there are both."""
        if before is None or after is None:
            return None
        return Change(*map(self.summary.objectives[0].as_loss, (before, after)))

    def _bounds(self) -> set[tuple[str, str]]:
        """Return each metric that a requirement bounds, with the first sign of its comparison."""
        return {(each.metric, each.sign[0]) for each in requirements_of(self.settings)}

    def _is_watched(self, metric: str) -> bool:
        """Return whether the user has named the metric, and so has said what it may cost."""
        named = self.summary.objectives if self.settings.objectives else ()
        return metric in {*(each.metric for each in named), *(name for name, _ in self._bounds())}

    def _require(self, bound: str) -> str:
        return self._extended("require", self.settings.require, bound)

    def _extended(self, name: str, present: Sequence[str], entry: str) -> str:
        """Return a setting's list with one more entry, ready to be pasted."""
        return f"{self._setting(name)} = {json.dumps([*present, entry], ensure_ascii=False)}"

    def _setting(self, name: str) -> str:
        return f"evolve.optimize's {name}" if self.from_function else f"program.{name}"


def _test_score(stored: StoredCandidate) -> float | None:
    return (stored.test_metrics or {}).get("test_score")


def _reported(evaluation: Evaluation) -> dict[str, float]:
    """Return the evaluator's numbers and truth values, with ShinkaEvolve's under `public`."""
    public = evaluation.diagnostics.get("public")
    given = {**(public if isinstance(public, dict) else {}), **evaluation.diagnostics}
    return {name: value for name, value in given.items() if isinstance(value, int | float)}


def _is_full(name: str, value: float) -> bool:
    """Return whether a metric is at a perfect 1, 100 or True."""
    if value is True:
        return not counts_faults(name)
    return value in (1, 100) and counts_successes(name)
