"""The state of a search lives in memory and in its store. Each event is one transaction."""

import logging
import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from evolve.population.candidate import Candidate
from evolve.population.policy import REMEMBERED_ATTEMPTS, Payoff, Policy, PolicyState
from evolve.population.ranking import Ranking
from evolve.population.request import Attempt
from evolve.search.kind import Kind
from evolve.search.outcomes import BatchResult, FinalResult
from evolve.search.verdicts import may_be_best, without_unread
from evolve.store.database import VERDICT_TASK, Store
from evolve.store.folders import put_files
from evolve.store.records import Exchange, Progress, TestMetrics, Usage

log = logging.getLogger(__name__)

_KNOWN_PROPOSALS = 500


class SearchState:
    """A SearchState holds a run's archive, policy and progress, and stores each change to them."""

    def __init__(
        self,
        folder: Path,
        store: Store,
        kind: Kind,
        seed: int,
        mutating: bool,
        announced: Iterable[str] = (),
    ) -> None:
        """Load a run's archive, policy and progress from its store.

        `mutating` says whether batches of variants run. Islands migrate and restart after such
        batches, or after each judged reply if there are none. `announced` holds the notices that
        the user has already seen, which are not shown again.
        """
        self.folder = folder
        self.store = store
        self.progress = store.get("progress", Progress)
        self.archive = store.archive(kind.niche)
        self.archive.greedy = kind.tactics.greedy_islands
        open_proposals = [each for each in self.progress.open_requests if each.task != VERDICT_TASK]
        self.policy = Policy(
            kind.tactics,
            store.get("policy", PolicyState),
            seed,
            asked=self.progress.calls - store.count_verdict_calls() + len(open_proposals),
            attempts=_stored_attempts(store, kind),
        )
        self.known = deque(store.latest_fingerprints(_KNOWN_PROPOSALS), _KNOWN_PROPOSALS)
        """These are the fingerprints of the models' latest proposals."""
        self._kind = kind
        self._mutating = mutating
        self._written_id: int | None = None
        """The files of this candidate are in the run's folder."""
        self._announced = set(map(_first_line, announced))
        self._clock_origin = time.monotonic() - self.progress.seconds
        self._depose_unread_best()

    @property
    def settled_candidates(self) -> int:
        """Return how many candidates were tried, without those that a resume would try again."""
        return self.progress.candidates - self.progress.provisional.total()

    def tick(self) -> None:
        """Bring the seconds of search up to date."""
        self.progress.seconds = time.monotonic() - self._clock_origin

    def save(self) -> None:
        """Store the progress and the policy, and commit them with all that was written before."""
        self._kind.review(self.archive, self.progress)
        best, goal = self.archive.best.evaluation, self.archive.ranking.goal
        self.progress.best_value = best.metrics[goal.metric] if best.status == "ok" else None
        self.progress.maximizing = goal.direction == "max"
        self.store.put("progress", self.progress)
        self.store.put("policy", self.policy.state)
        self._write_best()
        self.store.commit()

    def _write_best(self) -> None:
        """Write a new best's files before the database has it, so they are never out of date."""
        best = self.archive.best
        if best.id != self._written_id:
            put_files(self.folder, self._kind.files(best))
            self._written_id = best.id

    def record_failure(self, message: str) -> None:
        """Store why the run failed, and drop the event that was being recorded, if there was one.

        A resume does that event again, so it must not be counted now.
        """
        self.store.rollback()
        progress = self.store.get("progress", Progress)
        progress.state, progress.message = "failed", message
        progress.seconds = self.progress.seconds
        progress.unsettled_cost = self.progress.unsettled_cost
        self.store.put("progress", progress)
        self.store.commit()

    def record_batch(self, result: BatchResult, provisional: bool) -> None:
        """Store the result of the next batch of variants, and add its candidates to the archive.

        A `provisional` batch is one that the budget cut short. Its candidates may join the front
        but no island, and a resumed run does the batch again in full. So a run that is extended
        ends up the same as one that never stopped.
        """
        progress, archive = self.progress, self.archive
        progress.tally -= progress.provisional
        progress.provisional = result.tally if provisional else Counter()
        found = self._take_in(result)
        if not provisional:
            turn, index = divmod(progress.batches, len(archive.islands))
            archive.settle(found, index)
            archive.end_batch(index, turn)
            progress.batches += 1
        self.store.put_archive(archive)
        self.save()

    def record_exchange(self, exchange: Exchange) -> int:
        """Store a reply before anything is done with it, since it was paid for. Return its id."""
        usage = self.progress.models.setdefault(exchange.model, Usage())
        usage.calls += 1
        usage.input_tokens += exchange.input_tokens
        usage.output_tokens += exchange.output_tokens
        if exchange.cost is not None:
            usage.cost = (usage.cost or 0.0) + exchange.cost
        call_id = self.store.add_exchange(exchange)
        self.save()
        return call_id

    def record_judgement(self, call_id: int, exchange: Exchange, result: BatchResult) -> None:
        """Merge the candidates of a reply, and tell the policy what its request gained and cost."""
        archive = self.archive
        parent = next(iter(self.parents_of(exchange)), None)
        # Anything that works beats a parent that does not, so such a reply must beat the best.
        to_beat = parent if parent and parent.scored else archive.best
        found = self._take_in(result)
        new = archive.settle(found, exchange.island)
        improvements = len({_proposal_behind(each, found) for each in new})
        attempts = _attempts(found, parent)
        cost = exchange.cost or 0.0
        payoff = Payoff(exchange.task, exchange.model, call_id, attempts, improvements, cost)
        self.policy.tell(payoff, archive)

        proposed = [attempt.candidate for attempt in attempts]
        usage = self.progress.models[exchange.model]
        usage.valid += len([each for each in proposed if each.readable])
        if any(_beats(each, to_beat, archive.ranking) for each in proposed):
            usage.improvements += 1
        self.known.extend(each.fingerprint for each in proposed if each.fingerprint)
        if not self._mutating:
            archive.end_batch(exchange.island, call_id // len(archive.islands))
        self.store.mark_judged(call_id)
        self.store.put_archive(archive)
        self.save()

    def record_tests(self, by_id: Mapping[int, TestMetrics]) -> None:
        """Store the test figures of some candidates."""
        self.store.put_test_metrics(by_id)
        self.save()

    def record_ending(self, complete: bool) -> None:
        """Store whether the run's ending had the time for all its measurements."""
        self.store.put("ending_cut_short", not complete)
        self.save()

    def record_comparison(self, result: FinalResult) -> None:
        """Store the comparison of the best with the start, and their fresh figures."""
        for id, candidate in self.store.candidates(result.evaluations.keys()).items():
            self.store.put_evaluation(id, result.evaluations[id])
            self.archive.revise(replace(candidate, evaluation=result.evaluations[id]))
        self._depose_unread_best()
        if result.test_metrics:
            self.store.put_test_metrics(result.test_metrics)
        self.store.put("comparison", result.comparison)
        self.store.put_archive(self.archive)
        self.save()

    def parents_of(self, exchange: Exchange) -> list[Candidate]:
        """Return the parents that a call's request named, whether or not they have survived."""
        known = self.archive.survivors
        known |= self.store.candidates(set(exchange.parents) - known.keys())
        return [known[id] for id in exchange.parents]

    def _depose_unread_best(self) -> None:
        """If the best was never checked against the user's rules, drop all that were not."""
        if self._kind.verdict_prompter() and not may_be_best(self.archive.best, self.store):
            log.warning(
                "#%d now scores best, but is set aside: it was never read against the rules.",
                self.archive.best.id,
            )
            self.archive = without_unread(self.archive, self.store, self._kind.niche)
            self.store.put_archive(self.archive)

    def _take_in(self, result: BatchResult) -> list[Candidate]:
        """Count and store a worker's candidates, and let them compete for the front."""
        self.progress.tally += result.tally
        found = self.store.add_candidates(result.candidates, self.progress.seconds)
        self.archive.add(found)
        self._kind.review(self.archive, self.progress)
        for notice in result.notices:
            if _first_line(notice) not in self._announced:
                log.warning("%s", notice)
                self._announced.add(_first_line(notice))
        return found


def ending_was_cut_short(store: Store) -> bool:
    """Return whether a finished run has left measurements for a resume to make."""
    return bool(store.get("ending_cut_short", cast(Any, bool | None)))


def _beats(child: Candidate, parent: Candidate, ranking: Ranking) -> bool:
    """Return whether a candidate is better than its parent, with or without a price on size.

    Where there is noise, a better value may be luck, so the child must have won a race as well.
    """
    if not (child.scored and parent.scored):
        return child.scored
    own, theirs = child.evaluation, parent.evaluation
    if (own.standard_error or theirs.standard_error) and own.precedence <= theirs.precedence:
        return False
    is_ahead_overall = ranking.overall_rank(child) < ranking.overall_rank(parent)
    return is_ahead_overall or ranking.outdoes(child, parent)


def _first_line(notice: str) -> str:
    return notice.partition("\n")[0]


def _attempts(found: list[Candidate], parent: Candidate | None) -> list[Attempt]:
    """Return an `Attempt` for each candidate in `found` that the model itself proposed.

    Each comes with the last variant that polishing (mutating) the proposal gave, if any.
    """
    polished = {_proposal_behind(each, found): each for each in found if each.call_id is None}
    return [Attempt(c, parent, polished.get(c.id)) for c in found if c.call_id is not None]


def _stored_attempts(store: Store, kind: Kind) -> list[Attempt]:
    proposals = store.latest_proposals(REMEMBERED_ATTEMPTS)
    parents = store.candidates({id for each in proposals for id in each.parents[:1]})
    return [
        Attempt(
            replace(each, niche=kind.niche(each)) if each.scored else each,
            parents[each.parents[0]] if each.parents else None,
        )
        for each in proposals
    ]


def _proposal_behind(candidate: Candidate, found: list[Candidate]) -> int:
    """Return the id of the model's proposal that `candidate` is, or was polished from."""
    by_id = {each.id: each for each in found}
    while candidate.call_id is None:
        candidate = by_id[candidate.parents[0]]
    return candidate.id
