"""A run ends by measuring its best and its start afresh, since selection flatters the best."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from evolve.population.candidate import Candidate, Evaluation
from evolve.population.gain import Gain
from evolve.population.ranking import Objective
from evolve.programs.noise.means import mean_of
from evolve.programs.scoring.judging import Judge
from evolve.search.outcomes import FinalResult
from evolve.store.records import Comparison, StoredCandidate

_Draw = TypeVar("_Draw")

_ROUNDS = 40
"""The number of rounds does not depend on their results, or the interval would be too narrow."""
_LEAST_ROUNDS = 3
_SECONDS = 60.0


def compare(
    best: StoredCandidate, start: StoredCandidate, seconds: float, judge: Judge
) -> FinalResult:
    """Measure the gain of the best over the start, on the test data if the task has any."""
    pair = [best.candidate, start.candidate]
    is_noisy = any(each.evaluation.standard_error or each.evaluation.precedence for each in pair)
    judge.bench.keep_built(*(judge.texts_of(each.content) for each in pair))
    if judge.has_test:
        known = [(each.test_metrics or {}).get("test_score") for each in (best, start)]
        return _on_test_data(pair, known, is_noisy, seconds, judge)
    if is_noisy:
        return _on_known_data(pair, seconds, judge)
    goal = judge.ranking.goal
    values = [each.evaluation.metrics[goal.metric] for each in pair]
    return FinalResult(_comparison(pair, values, Gain.exact(_gain(values, goal)), False, 0))


def _on_known_data(pair: list[Candidate], seconds: float, judge: Judge) -> FinalResult:
    """Repeat the evaluations that the search ranked by, and have their means replace its own."""
    goal = judge.ranking.goal

    def draw(candidate: Candidate) -> Evaluation | None:
        again = judge.cascade(candidate).repeat()
        return again if again.failure_tier == candidate.evaluation.failure_tier else None

    rounds = [each for each in _rounds(pair, draw, _ROUNDS, seconds, judge) if all(each)]
    values = [[each.metrics[goal.metric] for each in both if each] for both in rounds]
    if len(rounds) < 2:
        stored = [each.evaluation.metrics[goal.metric] for each in pair]
        return FinalResult(_comparison(pair, stored, None, False, len(rounds)))
    fresh = {}
    for candidate, draws in reversed(list(zip(pair, zip(*rounds, strict=True), strict=True))):
        mean, old = mean_of(draws, goal.metric), candidate.evaluation
        # The best stays the best, even if a lucky value of another is now the higher one.
        precedence = old.precedence + (1 if candidate is pair[0] else 0)
        error = mean.standard_error or old.standard_error
        fresh[candidate.id] = replace(mean, precedence=precedence, standard_error=error)
    means = [fresh[each.id].metrics[goal.metric] for each in pair]
    gain = Gain.of_pairs([_gain(both, goal) for both in values])
    return FinalResult(_comparison(pair, means, gain, False, len(rounds)), fresh)


def _on_test_data(
    pair: list[Candidate], known: list[float | None], is_noisy: bool, seconds: float, judge: Judge
) -> FinalResult:
    """Measure both on the test data. Over several cases, the interval is that among the cases."""
    goal = judge.ranking.goal
    errors: dict[int, str] = {}

    def draw(candidate: Candidate) -> list[float]:
        values, error = judge.cascade(candidate).test()
        if error:
            errors[candidate.id] = error
        return values

    is_trivial = pair[0].id == pair[1].id
    could_vary = is_noisy or judge.contest.may_use_chance or len(judge.task.cases.test) > 1
    if None not in known and not is_noisy and (is_trivial or not could_vary):
        return FinalResult(_comparison(pair, known, Gain.exact(_gain(known, goal)), True, 0))
    rounds = _rounds(pair, draw, _ROUNDS if is_noisy else 1, seconds, judge)
    if not is_noisy and _differs(rounds[0], known):
        is_noisy = True
        rounds = _rounds(pair, draw, _ROUNDS, seconds, judge)
    by_case = [_means_by_case(draws) for draws in zip(*rounds, strict=True)]
    values = [statistics.mean(each) if each else None for each in by_case]
    gain = None
    if all(by_case):
        if len(by_case[0]) > 1:
            gains = [_gain(both, goal) for both in zip(*by_case, strict=True)]
        else:
            gains = [_gain([a[0], b[0]], goal) for a, b in rounds if a and b]
        if len(gains) > 1:
            gain = Gain.of_pairs(gains)
        elif not is_noisy:
            gain = Gain.exact(gains[0])
    tested = {each.id: {"test_score": value} for each, value in zip(pair, values, strict=True)}
    comparison = _comparison(pair, values, gain, True, len(rounds))
    return FinalResult(replace(comparison, failure=errors.get(pair[0].id)), test_metrics=tested)


def _rounds(
    pair: list[Candidate],
    draw: Callable[[Candidate], _Draw],
    count: int,
    seconds: float,
    judge: Judge,
) -> list[tuple[_Draw, _Draw]]:
    """Measure the best and the start in turns, `count` times or for as long as there is time."""
    best, start = pair
    rounds: list[tuple[_Draw, _Draw]] = []
    began = judge.bench.seconds
    while len(rounds) < min(count, judge.settings.max_repeats):
        if best.id == start.id:
            rounds.append((only := draw(best), only))
        elif len(rounds) % 2:
            rounds.append((draw(best), draw(start)))
        else:
            earlier = draw(start)
            rounds.append((draw(best), earlier))
        after_one_more = (judge.bench.seconds - began) * (1 + 1 / len(rounds))
        if after_one_more > (seconds if len(rounds) < _LEAST_ROUNDS else min(seconds, _SECONDS)):
            break
    return rounds


def _differs(draws: Sequence[list[float]], known: Sequence[float | None]) -> bool:
    """Return whether a fresh test score is not the one that was measured before."""
    return any(
        not math.isclose(statistics.mean(values), before)
        for values, before in zip(draws, known, strict=True)
        if values and before is not None
    )


def _means_by_case(draws: Sequence[list[float]]) -> list[float]:
    """Return each test case's mean over the rounds, or nothing if the program failed in any."""
    passed = [values for values in draws if values]
    if len(passed) < len(draws):
        return []
    return [statistics.mean(values) for values in zip(*passed, strict=True)]


def _gain(values: Sequence[float | None], goal: Objective) -> float:
    best, start = values
    assert best is not None
    assert start is not None
    return goal.as_loss(start - best)


def _comparison(
    pair: list[Candidate],
    values: Sequence[float | None],
    gain: Gain | None,
    on_test_data: bool,
    rounds: int,
) -> Comparison:
    return Comparison(pair[0].id, values[1], values[0], gain, on_test_data, rounds)
