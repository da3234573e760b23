"""Test figures for the front, kept up as the run goes so that `best` never runs the problem."""

import math
import threading
import time
from concurrent.futures import Future, wait
from functools import partial

from evolve.search.events import Events
from evolve.search.kind import Kind
from evolve.search.state import SearchState
from evolve.store.records import Baseline, TestResult
from evolve.workers.pool import Pool

_INTERVAL_SECONDS = 5.0
_SHARE_OF_TIME = 0.05
_HURRIED_SECONDS = 0.8


class FrontTester:
    def __init__(self, state: SearchState, kind: Kind, pool: Pool, events: Events) -> None:
        self._ledger, self._kind, self._pool, self._events = state, kind, pool, events
        self._due = time.monotonic() + _INTERVAL_SECONDS
        # Without baselines, the front's figures are read against those of the first seed.
        baselines = state.store.get("baselines", dict[str, Baseline])
        self._starts = state.population.seeds[: 0 if baselines else 1]

    def test_now_and_then(self) -> None:
        if time.monotonic() >= self._due:
            self._due = math.inf
            ids, future = self._submit()
            self._events.when_done(future, partial(self._tested, ids, time.monotonic()))

    def test_the_rest(self, stop: threading.Event, hurried: bool) -> None:
        """Wait for the figures; if `hurried`, or once `stop` is set, only for a moment."""
        ids, future = self._submit()
        while ids and not (hurried or stop.is_set()) and not future.done():
            wait([future], 0.1)
        if ids and wait([future], _HURRIED_SECONDS).done:
            self._tested(ids, time.monotonic(), future)

    def _submit(self) -> tuple[list[int], Future[list[TestResult]]]:
        front = {c.id: c.text for c in (*self._starts, *self._ledger.population.front)}
        ids = sorted(self._ledger.store.untested(front))
        return ids, self._pool.submit(self._kind.test([front[id] for id in ids]))

    def _tested(self, ids: list[int], started: float, future: Future[list[TestResult]]) -> None:
        if ids:
            self._ledger.store.put_test_results(dict(zip(ids, future.result(), strict=True)))
            self._ledger.save()
        now = time.monotonic()
        self._due = now + max(_INTERVAL_SECONDS, (now - started) / _SHARE_OF_TIME)
