"""The front is tested as the run goes, so that looking at a run never has to run its problem."""

import time
from collections.abc import Iterable
from concurrent.futures import Future

from evolve.population.candidate import Candidate
from evolve.search.kind import Kind
from evolve.search.state import SearchState
from evolve.store.records import TestMetrics
from evolve.workers.pool import Pool

_INTERVAL_SECONDS = 5.0
_SHARE_OF_TIME = 0.05
"""Slow tests are spaced out, so that they take no more than this share of the search's time."""
_ROUND_SECONDS = 2.0
"""A round has only the tests that fit into this time, since a job cannot be called back."""


class FrontTester:
    """A FrontTester has the front and the start measured on test data, and stores the figures."""

    def __init__(self, state: SearchState, kind: Kind, pool: Pool) -> None:
        self.running: dict[int, Future[list[TestMetrics]]] = {}
        """These tests are with the workers, by their candidates' ids."""
        self.start = state.store.first_seed().candidate
        """The front's figures are read against this candidate's."""
        # Where there are baselines, the start is among them, and has been tested already.
        self._references = [] if state.store.get("baselines", dict) else [self.start]
        self._state = state
        self._kind = kind
        self._pool = pool
        self._due = time.monotonic() + _INTERVAL_SECONDS
        self._round_began = 0.0
        self._round_size = 1

    def test_now_and_then(self) -> None:
        """Store the tests that are done, and start a round of further ones if it is time to."""
        now = time.monotonic()
        if self.running:
            self.collect()
            if not self.running:
                seconds = time.monotonic() - self._round_began
                self._due = now + max(_INTERVAL_SECONDS, seconds / _SHARE_OF_TIME)
                self._round_size = max(1, int(self._round_size * _ROUND_SECONDS / seconds))
        elif now >= self._due:
            self._due = now + _INTERVAL_SECONDS
            if chosen := self.untested()[: self._round_size]:
                self._round_began, self._round_size = now, len(chosen)
                self.submit(chosen)

    def untested(self) -> list[Candidate]:
        """Return those that lack test figures: the best, the start, then the rest of the front."""
        archive = self._state.archive
        wanted = {x.id: x for x in (archive.best, *self._references, *archive.front) if x.scored}
        ids = self._state.store.untested(wanted)
        return [each for each in wanted.values() if each.id in ids]

    def submit(self, candidates: Iterable[Candidate]) -> None:
        """Start a test of each candidate, as a job of its own."""
        for each in candidates:
            self.running[each.id] = self._pool.submit(self._kind.test([each]))

    def collect(self) -> None:
        """Store the figures of the tests that are done."""
        done = [id for id, future in self.running.items() if future.done()]
        if done:
            self._state.record_tests({id: self.running.pop(id).result()[0] for id in done})
