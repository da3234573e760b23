"""A run ends by testing its front, and by comparing its best with the start on fresh figures."""

import logging
import math
import shlex
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from evolve.population.candidate import Candidate
from evolve.search import budget
from evolve.search.front_tester import FrontTester
from evolve.search.kind import Kind
from evolve.search.outcomes import FinalResult
from evolve.search.state import SearchState
from evolve.search.ticker import Ticker
from evolve.store.records import Comparison
from evolve.workers.pool import Pool
from evolve_evaluator.files.text import count_of

log = logging.getLogger(__name__)

_SHARE_FOR_COMPARISON = 0.7
"""The comparison is offered this share of the time left, since its last round may run over."""
_SECONDS_AFTER_SIGNAL = 0.8
"""This is enough for cheap tests, and still feels like stopping at once."""
_POLL_SECONDS = 0.1


class Ending:
    """An Ending makes a run's last measurements on all workers, the most telling ones first.

    Those are the test figures of the best and the start, then the comparison of the two, and
    beside it the test figures of the rest of the front.
    """

    def __init__(
        self, state: SearchState, kind: Kind, pool: Pool, tester: FrontTester, seconds: float
    ) -> None:
        """Set up an ending that may take `seconds` from now on, which may be infinite."""
        self._state = state
        self._kind = kind
        self._pool = pool
        self._tester = tester
        self._deadline = time.monotonic() + seconds
        self._comparing: Future[FinalResult] | None = None
        self._compared: set[int] = set()
        """Fresh figures may make another the best. Each gets one turn, so that the turns end."""

    def run(self, stop: threading.Event) -> None:
        """Measure until all is done, the time is up or `stop` is set, and say what is left."""
        had_reached_goal = budget.reached(self._state.progress)
        with Ticker("Making the last measurements") as ticker:
            while time.monotonic() < self._deadline:
                if stop.is_set():
                    self._deadline = min(self._deadline, time.monotonic() + _SECONDS_AFTER_SIGNAL)
                untested = self._tester.untested()
                if not stop.is_set():
                    self._compare_when_ready(untested)
                self._fill_workers(untested)
                # A test from the search may still be out, for a candidate that has left the front.
                if not untested and (stop.is_set() or not self._comparing):
                    break
                ticker.doing = f"The search is over. Still measuring {self._unmeasured(untested)}"
                wait(self._jobs(), _POLL_SECONDS, FIRST_COMPLETED)
                self._collect()
        if not stop.is_set():
            self._conclude(had_reached_goal)

    def _jobs(self) -> list[Future[Any]]:
        jobs: list[Future[Any]] = list(self._tester.running.values())
        if self._comparing:
            jobs.append(self._comparing)
        return jobs

    def _fill_workers(self, untested: list[Candidate]) -> None:
        """Start a test on each free worker. None is queued, or it would delay the comparison."""
        waiting = [each for each in untested if each.id not in self._tester.running]
        self._tester.submit(waiting[: max(0, self._pool.size - len(self._jobs()))])

    def _compare_when_ready(self, untested: list[Candidate]) -> None:
        """Start the comparison once both sides have their test figures, which it may reuse."""
        store, ids = self._state.store, (self._state.archive.best.id, self._tester.start.id)
        if self._comparing or any(each.id in ids for each in untested):
            return
        if self._needs_comparison():
            best, start = map(store.find, ids)
            assert best
            assert start
            self._compared.add(best.candidate.id)
            seconds = _SHARE_FOR_COMPARISON * max(0.0, self._deadline - time.monotonic())
            if job := self._kind.compare(best, start, seconds):
                self._comparing = self._pool.submit(job)

    def _needs_comparison(self) -> bool:
        """Return whether a comparison of the present best has yet to be started."""
        best = self._state.archive.best
        if best.id in self._compared or not (best.scored and self._tester.start.scored):
            return False
        stored = self._stored_comparison()
        return stored is None or _was_cut_short(stored)

    def _stored_comparison(self) -> Comparison | None:
        """Return the stored comparison, if it is of the present best."""
        stored = self._state.store.comparison()
        return stored if stored and stored.best_id == self._state.archive.best.id else None

    def _collect(self) -> None:
        self._tester.collect()
        if self._comparing and self._comparing.done():
            self._state.record_comparison(self._comparing.result())
            self._comparing = None

    def _unmeasured(self, untested: list[Candidate]) -> str:
        """Put into words what is still to be measured. That is empty if nothing is."""
        stored = self._stored_comparison()
        lacked_time = stored and _was_cut_short(stored) and math.isfinite(self._deadline)
        parts = []
        if untested:
            parts.append(f"the test figures of {count_of(len(untested), 'candidate')}")
        if self._comparing or self._needs_comparison() or lacked_time:
            parts.append("the gain over the start")
        return " and ".join(parts)

    def _conclude(self, had_reached_goal: bool) -> None:
        """Store whether a resume has anything to measure, and tell the user what one would do."""
        state = self._state
        left = self._unmeasured(self._tester.untested())
        state.record_ending(complete=not left)
        resume = f"evolve resume {shlex.quote(str(state.folder))}"
        if left:
            log.warning("Time ran out before measuring %s. To finish: %s", left, resume)
        if had_reached_goal and not budget.used_up(state.progress):
            log.warning(
                "Measured afresh, the best falls short of --stop-at. To search on: %s", resume
            )


def _was_cut_short(comparison: Comparison) -> bool:
    """Return whether both sides worked, but were measured too seldom to give an interval."""
    return comparison.gain is None and None not in (comparison.start_value, comparison.best_value)
