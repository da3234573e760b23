"""As a run ends, this job measures the best formula against the seed, with an interval.

A loss that is one repeatable number needs no such job, since its stored test figures are exact.
"""

import math
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evolve.formulas.loading.loaded import LoadedProblem
from evolve.population.candidate import Evaluation
from evolve.population.gain import Gain
from evolve.search.outcomes import FinalResult
from evolve.store.records import Comparison, StoredCandidate, TestMetrics
from evolve_evaluator.formula import Array
from evolve_evaluator.problem import Split
from evolve_evaluator.rules import Rules

_ROUNDS = 30
_FAILURES_TOLERATED = 0.1
"""A noisy loss may fail in this share of the rounds, and still has the mean of the others."""
_METRICS = {
    Split.SCREENING: "screening_loss",
    Split.TRAINING: "train_loss",
    Split.GENERALIZATION: "generalization_loss",
}
_TEST_METRICS = {Split.TEST: "test_loss", Split.TEST_GENERALIZATION: "test_generalization_loss"}


@dataclass
class _Draws:
    """These are one formula's fresh measurements."""

    stored: StoredCandidate
    rounds: list[dict[Split, Array | None]] = field(default_factory=list)
    """Each round has the losses by scenario on each split, or None where the loss failed."""

    def on(self, split: Split) -> dict[int, Array]:
        """Return the losses on a split by round, or none at all if too many rounds failed."""
        draws = {n: x for n, each in enumerate(self.rounds) if (x := each.get(split)) is not None}
        failures = len(self.rounds) - len(draws)
        return draws if failures <= _FAILURES_TOLERATED * len(self.rounds) else {}

    def weighted(self, rules: Rules) -> dict[int, Array]:
        """Return alpha·L1 + beta·L2 by round, each as the loss of a single scenario."""
        train, general = self.on(Split.TRAINING), self.on(Split.GENERALIZATION)
        return {
            n: np.array([rules.weighted(train[n].mean(), general[n].mean())])
            for n in train
            if n in general
        }


def compare(
    best: StoredCandidate,
    seed: StoredCandidate,
    noisy: bool,
    seconds: float,
    loaded: LoadedProblem,
) -> FinalResult:
    """Measure both formulas on the test data, and a `noisy` loss many times on all data."""
    theirs = _Draws(seed)
    ours = theirs if best.candidate.id == seed.candidate.id else _Draws(best)
    both, rules = [ours] if ours is theirs else [ours, theirs], loaded.cascade.rules
    if not noisy:
        _measure(both, [Split.TEST], 1, seconds, loaded)
        return FinalResult(_comparison(ours, theirs, rules))
    splits = [*_METRICS, Split.TEST]
    if loaded.problem.has_test_generalization:
        splits.append(Split.TEST_GENERALIZATION)
    _measure(both, splits, _ROUNDS, seconds, loaded)
    return FinalResult(
        _comparison(ours, theirs, rules),
        {each.stored.candidate.id: _evaluation(each, rules) for each in both},
        {each.stored.candidate.id: _test_metrics(each, splits) for each in both},
    )


def _measure(
    both: list[_Draws], splits: Sequence[Split], rounds: int, seconds: float, loaded: LoadedProblem
) -> None:
    """Measure the formulas in turns, once at least, and then while another round fits in time."""
    started = time.monotonic()
    for number in range(1, rounds + 1):
        # Going first by turns keeps a drift in the loss from favouring either.
        for draws in both if number % 2 else both[::-1]:
            text = draws.stored.candidate.text
            draws.rounds.append({split: loaded.losses(text, split) for split in splits})
        if (time.monotonic() - started) * (number + 1) / number > seconds:
            break


def _comparison(ours: _Draws, theirs: _Draws, rules: Rules) -> Comparison:
    after, before = ours.on(Split.TEST), theirs.on(Split.TEST)
    on_test_data = bool(after or before)
    if not on_test_data:
        after, before = ours.weighted(rules), theirs.weighted(rules)
    gain = Gain.exact(0.0) if after and ours is theirs else _gain(before, after)
    id, rounds = ours.stored.candidate.id, len(ours.rounds)
    return Comparison(id, _mean(before), _mean(after), gain, on_test_data, rounds)


def _gain(before: dict[int, Array], after: dict[int, Array]) -> Gain | None:
    """Pair the losses by scenario if every call gave the same several, and otherwise by round."""
    pairs = [(before[n], after[n]) for n in before if n in after]
    sizes = {losses.size for pair in pairs for losses in pair}
    if len(sizes) == 1 and sizes != {1}:
        gains = np.mean([old - new for old, new in pairs], axis=0).tolist()
    else:
        gains = [float(old.mean() - new.mean()) for old, new in pairs]
    return Gain.of_pairs(gains) if len(gains) > 1 else None


def _evaluation(draws: _Draws, rules: Rules) -> Evaluation:
    """Return a formula's evaluation with fresh means for all the losses that are shown.

    The `weighted_loss` that ranks it stays, so the best stays the best. A precedence would do that
    too, but formulas run no races, and so no later one could win once the run is resumed.
    """
    stored, weighted = draws.stored.candidate.evaluation, draws.weighted(rules)
    if stored.status != "ok" or not weighted:
        return stored
    means = {name: _mean(draws.on(split)) for split, name in _METRICS.items()}
    metrics = {**stored.metrics, **{name: x for name, x in means.items() if x is not None}}
    fresh = rules.weighted(metrics["train_loss"], metrics["generalization_loss"])
    metrics["loss"] = fresh + rules.gamma * metrics["nodes"]
    values = [float(each[0]) for each in weighted.values()]
    error = statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else 0.0
    return replace(stored, metrics=metrics, repeats=len(values), standard_error=error)


def _test_metrics(draws: _Draws, splits: Sequence[Split]) -> TestMetrics:
    means = {name: _mean(draws.on(x)) for x, name in _TEST_METRICS.items() if x in splits}
    return {**(draws.stored.test_metrics or {}), **means}


def _mean(draws: dict[int, Array]) -> float | None:
    return statistics.fmean(each.mean() for each in draws.values()) if draws else None
