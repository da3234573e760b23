"""The state of a search, in memory and in its store. Each event is one transaction."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from evolve.population.candidate import Candidate, Niche
from evolve.population.parents import Attempt
from evolve.search import budget
from evolve.search.kind import BatchResult, Kind
from evolve.store.database import Store
from evolve.store.records import Exchange, Progress, Usage

log = logging.getLogger(__name__)

_RECENT_PROPOSALS = 40
_KNOWN_PROPOSALS = 500


class SearchState:
    def __init__(self, store: Store, kind: Kind, mutating: bool) -> None:
        """Unless `mutating`, replies take the place of batches in pacing migration."""
        self.store = store
        self._mutating, self._costly = mutating, kind.costly
        self.population = store.population(kind.niche)
        self.progress = store.get("progress", Progress)
        self._summary = store.summary()
        self.attempts = deque(_stored_attempts(store, kind.niche), _RECENT_PROPOSALS)
        """The models' latest proposals, for feedback."""
        self.known = deque(store.latest_fingerprints(_KNOWN_PROPOSALS), _KNOWN_PROPOSALS)
        self.noticed: set[str] = set()
        self._clock_origin = time.monotonic() - self.progress.seconds

    def tick(self) -> None:
        self.progress.seconds = time.monotonic() - self._clock_origin

    def save(self) -> None:
        best = self.population.best
        self.progress.best_loss = best.weighted_loss if best.verdict.status == "ok" else None
        budget.note_exact(self.progress, best.size if self._is_exact(best) else None)
        self.store.put("progress", self.progress)
        self.store.commit()

    def _is_exact(self, candidate: Candidate) -> bool:
        limit = self._summary.exact_loss
        return limit is not None and candidate.rank <= (0, limit)

    def _note(self, found: list[Candidate]) -> None:
        """Past an exact best, a larger formula could gain only rounding errors."""
        population = self.population
        population.note(found)
        if self._is_exact(best := population.best):
            population.front = [each for each in population.front if each.size <= best.size]

    def _end_batch(self, island: int, turn: int) -> None:
        """Once the best is exact, all islands work on making it simpler."""
        greedy = self._costly or self._is_exact(self.population.best)
        self.population.end_batch(island, turn, greedy)

    def announce(self, notices: Iterable[str]) -> None:
        for notice in set(notices) - self.noticed:
            log.warning("%s", notice)
            self.noticed.add(notice)

    @property
    def settled_candidates(self) -> int:
        return self.progress.candidates - self.progress.provisional.total()

    def record_batch(self, result: BatchResult, provisional: bool) -> None:
        """Merge the next batch of variants.

        A batch that the budget cut short counts for the front alone, and a longer run does it
        again in full. So a run that is stopped and extended equals one that never stopped.
        """
        progress, population = self.progress, self.population
        found = self.store.add_candidates(result.candidates, progress.seconds)
        self._note(found)
        self.announce(result.notices)
        progress.tally = progress.tally - progress.provisional + result.tally
        progress.provisional = result.tally if provisional else Counter()
        if not provisional:
            turn, index = divmod(progress.batches, len(population.islands))
            for candidate in found:
                population.islands[index].offer(candidate)
            self._end_batch(index, turn)
            progress.batches += 1
        self.store.put_population(population)
        self.save()

    def record_exchange(self, exchange: Exchange) -> int:
        """Keep a reply before anything is done with it: it was paid for."""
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
        population = self.population
        found = self.store.add_candidates(result.candidates, self.progress.seconds)
        proposed = [candidate for candidate in found if candidate.call_id == call_id]
        self._note(found)
        self.announce(result.notices)
        known = {member.fingerprint for each in population.islands for member in each.members}
        entered = [c for c in found if population.islands[exchange.island].offer(c)]
        entered = [c for c in entered if c.fingerprint not in known]
        usage = self.progress.models[exchange.model]
        usage.valid += sum(c.verdict.nodes is not None for c in proposed)
        usage.improvements += len({_proposal_behind(c, found) for c in entered})
        self.progress.tally += result.tally
        self.known.extend(c.fingerprint for c in proposed if c.fingerprint)
        parent = next(iter(self.parents_of(exchange)), None)
        # Each step of polish is better than the last.
        polished = {_proposal_behind(c, found): c for c in found if c.call_id is None}
        self.attempts.extend(Attempt(c, parent, polished.get(c.id)) for c in proposed)
        if not self._mutating:
            self._end_batch(exchange.island, call_id // len(population.islands))
        self.store.mark_judged(call_id)
        self.store.put_population(population)
        self.save()

    def parents_of(self, exchange: Exchange) -> list[Candidate]:
        islands = self.population.islands
        living = (
            c for group in (self.population.front, *(i.members for i in islands)) for c in group
        )
        known = {c.id: c for c in living if c.id in exchange.parents}
        known |= self.store.candidates(set(exchange.parents) - known.keys())
        return [known[id] for id in exchange.parents]


def _stored_attempts(store: Store, niche: Callable[[str], Niche]) -> list[Attempt]:
    proposals = store.latest_proposals(_RECENT_PROPOSALS)
    parents = store.candidates({id for each in proposals for id in each.parents[:1]})
    return [
        Attempt(
            each if each.verdict.loss is None else replace(each, niche=niche(each.text)),
            parents[each.parents[0]] if each.parents else None,
        )
        for each in proposals
    ]


def _proposal_behind(candidate: Candidate, found: list[Candidate]) -> int:
    """The id of the model's proposal that `candidate` is, or was polished from."""
    by_id = {each.id: each for each in found}
    while candidate.call_id is None:
        candidate = by_id[candidate.parents[0]]
    return candidate.id
