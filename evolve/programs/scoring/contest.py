"""A would-be best is evaluated again here, and raced against the best if its score is noisy."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from evolve.population.candidate import Evaluation
from evolve.population.ranking import Ranking
from evolve.programs.noise.chance import draws_to_trust, mentions_chance, task_mentions_chance
from evolve.programs.noise.means import mean_of, spread, vary
from evolve.programs.noise.race import Race
from evolve.programs.scoring.bench import Bench
from evolve.programs.scoring.cascade import Cascade
from evolve.programs.scoring.requirements import held_to_requirements
from evolve.programs.summary import on_training

FALSE_WINS = 0.05
NOISY = (
    "The task is noisy: one program got different scores. So a program must beat the best in a "
    "race of repeated evaluations, and the winner is measured afresh at the end."
)
BEHIND = -0.5
"""On a noisy task, this precedence ranks below the start's, but above any failure."""
_OUT_OF_REACH = 1.5
"""A program is not raced if its first score is this many standard deviations behind the best."""
_RACE_SECONDS = 60.0
_PROBE_SECONDS = 15.0
"""No evaluation starts after this long, beyond the few that a decision needs."""
_DRAWS_FOR_SPREAD = 8
_LEAST_ROUNDS = 2
_TOLERATED_RETRIES = 0.5
"""A program that needs more retries than this for each success is at fault itself."""

Texts = Mapping[str, str]


class _Stopped(Exception):
    """A repeated evaluation got less far than the first, which therefore was lucky."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation = evaluation


class Contest:
    """A Contest settles how a program that was evaluated once stands against the best."""

    def __init__(self, bench: Bench, ranking: Ranking, notify: Callable[[str], None]) -> None:
        """Set up contests on a bench. `notify` takes a sentence for the user."""
        self._bench = bench
        self._ranking = ranking
        self._goal = ranking.goal
        self._notify = notify
        self._task = bench.task
        self.may_use_chance = task_mentions_chance(bench.task)

    def settle(
        self,
        texts: Texts,
        first: Evaluation,
        best: tuple[Texts, Evaluation] | None,
        false_wins: float = FALSE_WINS,
    ) -> Evaluation:
        """Return the evaluation by which a program ranks, given its `first` and the best so far."""
        try:
            settled = self._settle(texts, first, best, false_wins)
        except _Stopped as stopped:
            error = f"when it was evaluated again, {stopped.evaluation.error}"
            return replace(stopped.evaluation, error=error)
        return held_to_requirements(settled, self._task.settings)

    def _settle(
        self,
        texts: Texts,
        first: Evaluation,
        best: tuple[Texts, Evaluation] | None,
        false_wins: float,
    ) -> Evaluation:
        if first.status == "rejected" or (best and first.failure_tier > best[1].failure_tier):
            return first
        if best is None or first.failure_tier < best[1].failure_tier:
            return self._repeated(texts, first, noisy_draws=_DRAWS_FOR_SPREAD)
        rival = best[1]
        noise = spread(rival) if first.status == "ok" else 0.0
        if noise:
            if self._lead(first, rival) < -_OUT_OF_REACH * math.hypot(noise, rival.standard_error):
                return replace(first, standard_error=noise, precedence=BEHIND)
            return self._race(texts, first, best, math.sqrt(2) * noise, false_wins)
        if not self._is_ahead(first, rival):
            return first
        again = self._repeated(texts, first, noisy_draws=2)
        if again.standard_error and again.status == "ok":
            return self._race(texts, first, best, spread(again), false_wins)
        return replace(again, precedence=rival.precedence)

    def _lead(self, evaluation: Evaluation, rival: Evaluation, metric: str = "") -> float:
        """Return by how much a value is better than the rival's, by default the first objective."""
        metric = metric or self._goal.metric
        return self._goal.as_loss(rival.metrics.get(metric, 0) - evaluation.metrics.get(metric, 0))

    def _is_ahead(self, evaluation: Evaluation, rival: Evaluation) -> bool:
        tie_breaker = self._lead(evaluation, rival, on_training(self._goal.metric))
        return (self._lead(evaluation, rival), tie_breaker) > (0, 0)

    def _repeated(self, texts: Texts, first: Evaluation, noisy_draws: int) -> Evaluation:
        """Evaluate a program until its score is plainly exact, or has varied in `noisy_draws`."""
        bench, metric = self._bench, self._goal.metric
        wanted = 2
        if self.may_use_chance or mentions_chance(texts.values()):
            cases = self._task.cases.validation or first.cases
            wanted = draws_to_trust(first, metric, len(cases))
        draws = [first]
        deadline = bench.seconds + _PROBE_SECONDS
        while len(draws) < min(wanted, self._task.settings.max_repeats):
            draws.append(self._again(texts, first))
            if vary(draws, metric):
                self._notify(NOISY)
                wanted = noisy_draws
            if bench.retries:
                wanted = max(wanted, _DRAWS_FOR_SPREAD)
            if bench.seconds > deadline:
                break
        mean = mean_of(draws, metric)
        if len(draws) >= _DRAWS_FOR_SPREAD and bench.retries > _TOLERATED_RETRIES * bench.runs:
            error = f"it failed {bench.retries} of {bench.runs + bench.retries} tries"
            raise _Stopped(replace(mean, status="rejected", error=error))
        return mean

    def _again(self, texts: Texts, first: Evaluation) -> Evaluation:
        """Evaluate a program once more, and raise `_Stopped` if it now fails or stops earlier."""
        again = Cascade(self._bench, self._ranking, texts, first).repeat()
        if again.status == "rejected" or again.failure_tier > first.failure_tier:
            raise _Stopped(again)
        return again if again.failure_tier == first.failure_tier else first

    def _race(
        self,
        texts: Texts,
        first: Evaluation,
        best: tuple[Texts, Evaluation],
        prior_spread: float,
        false_wins: float,
    ) -> Evaluation:
        """Evaluate a challenger and the best in turns, and return the challenger's fresh mean.

        Its earlier scores do not count, since it is here for having been lucky with them.
        """
        bench, metric = self._bench, self._goal.metric
        best_texts, rival = best
        bench.keep_built(texts, best_texts)
        race = Race(prior_spread, abs(rival.metrics[metric]), false_wins)
        draws: list[Evaluation] = []
        deadline = bench.seconds + _RACE_SECONDS
        while not race.is_over and len(draws) < self._task.settings.max_repeats:
            if len(draws) >= _LEAST_ROUNDS and bench.seconds > deadline:
                break
            # The order alternates, so that a machine that slows down favours neither.
            if len(draws) % 2:
                draws.append(self._again(texts, first))
                theirs = self._defend(best_texts, rival)
            else:
                theirs = self._defend(best_texts, rival)
                draws.append(self._again(texts, first))
            race.gains.append(self._lead(draws[-1], theirs))
        mean = mean_of(draws, metric)
        return replace(
            mean,
            # A few coarse scores may agree, and the task is noisy all the same.
            standard_error=mean.standard_error or prior_spread / math.sqrt(2 * len(draws)),
            precedence=math.floor(rival.precedence) + 1 if race.is_won else BEHIND,
            feedback=f"{_describe(race, metric)}\n{mean.feedback or ''}".rstrip(),
        )

    def _defend(self, texts: Texts, stored: Evaluation) -> Evaluation:
        """Evaluate the best once more. If that fails, its stored evaluation stands in."""
        again = Cascade(self._bench, self._ranking, texts, stored).repeat()
        return again if again.status == "ok" else stored


def _describe(race: Race, metric: str) -> str:
    """Tell a model how a race against the best of its time came out."""
    rounds = f"In {len(race.gains)} turns against the best so far"
    size = f"{abs(race.gain):.3g} ± {race.margin:.2g}"
    if race.is_won:
        return f"{rounds}, its {metric} was better by {size}."
    if race.gain < -race.margin:
        return f"{rounds}, its {metric} was worse by {size}."
    return f"{rounds}, there was no clear difference in {metric} (noise: ± {race.margin:.2g})."
