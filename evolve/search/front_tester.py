"""The front is tested as the run goes, so that looking at a run never has to run its problem."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from functools import partial

from evolve.population.candidate import Candidate
from evolve.search.events import Events
from evolve.search.kind import Kind
from evolve.search.state import SearchState
from evolve.store.records import TestMetrics
from evolve.workers.pool import Pool

_INTERVAL_SECONDS = 5.0
_SHARE_OF_TIME = 0.05
"""Slow tests are spaced out, so that they take no more than this share of one worker's time."""
_HURRIED_SECONDS = 0.8
_POLL_SECONDS = 0.1


class FrontTester:
    """A FrontTester has new members of the front measured on test data, and stores the figures."""

    def __init__(
        self,
        state: SearchState,
        kind: Kind,
        pool: Pool,
        events: Events,
        references: Sequence[Candidate],
    ) -> None:
        """Set up the tester. `references` are tested too, for the front to be compared with."""
        self._state = state
        self._kind = kind
        self._pool = pool
        self._events = events
        self._references = references
        self._due = time.monotonic() + _INTERVAL_SECONDS

    def test_now_and_then(self) -> None:
        """Start testing the untested front members and references, if enough time has passed."""
        if time.monotonic() >= self._due:
            self._due = math.inf
            ids, future = self._submit()
            self._events.when_done(future, partial(self._tested, ids, time.monotonic()))

    def test_the_rest(self, stop: threading.Event, hurried: bool) -> None:
        """Test the front members and references that are still untested, as the run ends.

        If `hurried`, or once `stop` is set, wait only a moment for the results.
        """
        ids, future = self._submit()
        while ids and not (hurried or stop.is_set()) and not future.done():
            wait([future], _POLL_SECONDS)
        if ids and wait([future], _HURRIED_SECONDS).done:
            self._tested(ids, time.monotonic(), future)

    def _submit(self) -> tuple[list[int], Future[list[TestMetrics]]]:
        wanted = {each.id: each for each in (*self._references, *self._state.archive.front)}
        ids = sorted(self._state.store.untested(wanted))
        return ids, self._pool.submit(self._kind.test([wanted[id] for id in ids]))

    def _tested(self, ids: list[int], started: float, future: Future[list[TestMetrics]]) -> None:
        if ids:
            self._state.store.put_test_metrics(dict(zip(ids, future.result(), strict=True)))
            self._state.save()
        now = time.monotonic()
        self._due = now + max(_INTERVAL_SECONDS, (now - started) / _SHARE_OF_TIME)
