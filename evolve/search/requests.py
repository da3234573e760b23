"""Getting the next requests ready: their parents are chosen, and a worker explains them."""

import random
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from evolve.population.candidate import Rank, best_of
from evolve.population.islands import Population
from evolve.population.parents import Request, choose_request
from evolve.search.events import Events
from evolve.search.kind import Kind
from evolve.search.state import SearchState
from evolve.workers.pool import Pool

_PROGRESS = 1e-3
"""A new best counts as a move if it gains this share of its loss, or of its gain over the seeds."""
_EXPLANATIONS_KEPT = 64
_HURRIED_SECONDS = 3.0
"""In a hurry, between two new explanations."""


class Requests:
    def __init__(
        self, state: SearchState, kind: Kind, pool: Pool, events: Events, seed: int, explain: bool
    ) -> None:
        self.ready: deque[Request] = deque()
        self.repaired: set[int] = set()
        """Calls that were given a repair turn, or that were one."""
        self._state, self._kind, self._pool, self._events = state, kind, pool, events
        self._explain = explain
        self._number = state.progress.calls + len(state.progress.open_requests)
        self._rng = random.Random(f"{seed} prompts {self._number}")
        self._explained: dict[tuple[int, bool], Future[Mapping[str, str]]] = {}
        self._waiting, self._explained_at = 0, 0.0
        self._records, self._moved_at = _leading_ranks(state.population), state.progress.calls

    def __len__(self) -> int:
        return len(self.ready) + self._waiting

    @property
    def jobs(self) -> int:
        return sum(not future.done() for future in self._explained.values())

    def prepare(self, hurried: bool) -> None:
        """Start on one more request. If `hurried`, it waits for no explanation."""
        state = self._state
        request = choose_request(
            state.population,
            state.attempts,
            self._number,
            self._stalled(),
            self.repaired,
            self._rng,
        )
        request = self._kind.adapt(request)
        self._number += 1
        if request.broken:
            self.repaired.add(request.broken.candidate.call_id or 0)
        future = self._explanation(request, hurried) if request.parents else None
        if future is None or (hurried and not future.done()):
            self.ready.append(request)
        else:
            self._waiting += 1
            self._events.when_done(future, partial(self._finish, request))

    def _explanation(self, request: Request, hurried: bool) -> Future[Mapping[str, str]] | None:
        parent, task = request.parents[0], request.task
        key = parent.id, task == "simplify"
        if key not in self._explained:
            if hurried and time.monotonic() < self._explained_at + _HURRIED_SECONDS:
                return None
            self._explained_at = time.monotonic()
            if not (self._explain and (job := self._kind.explain(parent, task))):
                return None
            if len(self._explained) == _EXPLANATIONS_KEPT:
                del self._explained[next(iter(self._explained))]
            self._explained[key] = self._pool.submit(job)
        return self._explained[key]

    def _finish(self, request: Request, future: Future[Mapping[str, str]]) -> None:
        self._waiting -= 1
        self.ready.append(replace(request, explanation=future.result()))

    def _stalled(self) -> int:
        """How many calls were answered since the best, or the lowest loss, last moved."""
        population, calls = self._state.population, self._state.progress.calls
        seed, leaders = best_of(population.seeds), _leading_ranks(population)
        for (shortfall, loss), record in zip(leaders, self._records, strict=True):
            margin = _PROGRESS * min(abs(loss), abs(seed.rank[1] - loss))
            if (shortfall, loss + margin) < record:
                self._records, self._moved_at = leaders, calls
        return calls - self._moved_at


def _leading_ranks(population: Population) -> tuple[Rank, Rank]:
    return population.best.overall_rank, population.front[-1].rank
