"""The loop keeps models and workers busy, merges what they find, and stops with the budget."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from evolve.config.sections import SearchSettings
from evolve.search import budget
from evolve.search.ending import Ending
from evolve.search.events import Events
from evolve.search.front_tester import FrontTester
from evolve.search.kind import Kind, Quota
from evolve.search.model_calls import ModelCalls, Models
from evolve.search.outcomes import BatchResult
from evolve.search.state import SearchState
from evolve.workers.pool import Pool

_FIRST_BATCH = 25
"""An island's batches start at this size and grow by it, so that a slow problem reports early."""
_BATCH_SECONDS_BESIDE_MODELS = 0.25
"""Batches are short while a reply may come and need the worker."""
_TIMED_BATCH_SECONDS = 10.0
_LATE_BATCH_SECONDS = 3.0
"""A batch that is still out when the budget ends is waited for this long."""
_IDLE_SECONDS = 0.5
"""The workers count as idle once no reply has come or been judged for this long."""
_POLL_SECONDS = 0.1


class _Batch(NamedTuple):
    future: Future[BatchResult]
    quota: int
    cut_short: bool
    """This is set if the budget of candidates allowed less than a full batch."""


class Controller:
    """A Controller runs the loop: it hands out model calls and batches, and merges the results."""

    def __init__(
        self,
        state: SearchState,
        kind: Kind,
        pool: Pool,
        models: Models,
        settings: SearchSettings,
        seed: int,
    ) -> None:
        self.state = state
        self.kind = kind
        self.pool = pool
        self._settings = settings
        self._seed = seed
        self._has_models = bool(models.names)
        self._events = Events()
        self._spent_at = math.inf
        self._batches: deque[_Batch] = deque()
        polish = settings.polish if settings.mutation else 0
        self._calls = ModelCalls(state, kind, pool, self._events, models, polish)
        self._tester = FrontTester(state, kind, pool)

    def run(
        self, stop: threading.Event, observe: Callable[[SearchState], None], extra_seconds: float
    ) -> None:
        """Search until the budget is used up or `stop` is set, and call `observe` at each step.

        The measurements that end the run get the time that the search has left, and
        `extra_seconds` more.
        """
        try:
            observe(self.state)
            while not stop.is_set():
                self.state.tick()
                spent = budget.used_up(self.state.progress) or self._calls.exhausted
                self._calls.judge(self._candidates_left())
                if not spent:
                    self._calls.ask()
                    self._vary()
                    self._tester.test_now_and_then()
                elif self._wound_down():
                    break
                for handle in self._events.due(_POLL_SECONDS):
                    self.state.tick()
                    handle()
                observe(self.state)
        finally:
            self._calls.save_late_replies()
        try:
            # The search is judged as it ended, before fresh figures can put its goal out of reach.
            if not stop.is_set():
                self._calls.raise_if_failed()
        finally:
            seconds = budget.seconds_left(self.state.progress) + extra_seconds
            Ending(self.state, self.kind, self.pool, self._tester, seconds).run(stop)

    def _vary(self) -> None:
        """Keep the workers busy with batches of variants made without a model, island by island.

        A batch depends only on its number and its island, and batches are merged in order. So the
        outcome does not depend on how many run at once, or on which finishes first.
        """
        settings, islands = self._settings, self.state.archive.islands
        while settings.mutation and len(self._batches) < len(islands) and self._worker_wanted():
            number = self.state.progress.batches + len(self._batches)
            turn, index = divmod(number, len(islands))
            full = min(settings.batch, _FIRST_BATCH * (turn + 1))
            count = int(min(full, self._candidates_left()))
            if count <= 0 or (count < full and self._batches):
                return
            if self._has_models and self.kind.tactics.vary_from_best:
                islands[index].offer(self.state.archive.best)
            if (job := self.kind.vary(islands[index].copy(), self._quota(number, count))) is None:
                return
            future = self.pool.submit(job)
            self._batches.append(_Batch(future, count, count < full))
            self._events.when_done(future, self._merge_batches)

    def _worker_wanted(self) -> bool:
        """Return whether the workers have room for another batch of variants.

        Without models, one extra batch is queued so that no worker waits. With models none is
        queued, since it would delay the judging of a reply.
        """
        running = self._calls.jobs + len([b for b in self._batches if not b.future.done()])
        if not self._has_models:
            return running <= self.pool.size
        if not self.kind.tactics.vary_only_when_idle:
            return running < self.pool.size
        idle = time.monotonic() > self._calls.active_at + _IDLE_SECONDS
        return idle and running < max(1, self.pool.size - 1)

    def _quota(self, number: int, count: int) -> Quota:
        limit, used = self.state.progress.limits.time, self.state.progress.seconds
        seconds = deadline = math.inf
        if limit:
            seconds, deadline = _TIMED_BATCH_SECONDS, time.time() + limit - used
        if self._has_models:
            seconds = _BATCH_SECONDS_BESIDE_MODELS
        return Quota(f"{self._seed} batch {number}", count, seconds, deadline, number)

    def _candidates_left(self) -> float:
        limit = self.state.progress.limits.candidates or math.inf
        return limit - self.state.settled_candidates - sum(b.quota for b in self._batches)

    def _merge_batches(self, _: Future[BatchResult]) -> None:
        """Record the batches that have finished, in the order in which they were handed out."""
        while self._batches and self._batches[0].future.done():
            batch = self._batches.popleft()
            if budget.met_goal(self.state.progress):
                continue  # How many are under way by then depends on the number of workers.
            result = batch.future.result()
            repeatable = batch.cut_short and result.tally.total() == batch.quota
            self.state.record_batch(result, provisional=repeatable and not self._has_models)

    def _wound_down(self) -> bool:
        """Stop calling the models, and return whether all work worth waiting for has come back."""
        self._calls.close()
        progress = self.state.progress
        end = progress.limits.time or math.inf
        if self._has_models:
            end = self._spent_at = min(self._spent_at, progress.seconds)
        overdue = progress.seconds > end + _LATE_BATCH_SECONDS
        done = overdue or budget.met_goal(progress) or not self._batches
        return done and not self._calls.busy
