"""The loop: sample parents, get formulas from models and mutation, score them, keep the best."""

import contextlib
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple

from evolve.config.schema import Config
from evolve.formulas import tasks
from evolve.formulas.batch import Harvest
from evolve.population.islands import Island
from evolve.search import budget
from evolve.search.front_tester import FrontTester
from evolve.search.model_calls import Dialogue
from evolve.search.state import Ledger
from evolve.workers.pool import Pool

if TYPE_CHECKING:
    from evolve.search.ensemble import Ensemble

_FIRST_BATCH = 25
"""Batches grow by this much a turn, so that a slow problem reports early."""
_LATE_BATCH_SECONDS = 3.0


class _Batch(NamedTuple):
    future: Future[Harvest]
    quota: int
    cut_short: bool


class Controller:
    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        pool: Pool,
        ensemble: "Ensemble | None",
        stop: threading.Event,
    ) -> None:
        self.config, self.ledger, self.pool, self.stop = config, ledger, pool, stop
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._batches: deque[_Batch] = deque()
        self._dialogue = Dialogue(config, ledger, pool, ensemble, self._when_done)
        self._tester = FrontTester(ledger, pool, self._when_done)

    def run(self, observe: Callable[[Ledger], None]) -> None:
        """Search until the budget is used up or `stop` is set."""
        try:
            while not self.stop.is_set():
                self.ledger.tick()
                spent = budget.used_up(self.ledger.progress) or self._dialogue.over
                self._dialogue.judge(self._candidates_left())
                if not spent:
                    self._dialogue.ask()
                    self._breed()
                    self._tester.test_now_and_then()
                elif self._wound_down():
                    break
                self._handle_events()
                observe(self.ledger)
        finally:
            self._dialogue.save_late_replies()
        self._tester.test_the_rest(self.stop)
        if not self.stop.is_set():
            self._dialogue.raise_if_failed()

    def _breed(self) -> None:
        """Keep the workers busy with batches of mutants, one for each island in turn.

        A batch depends only on its number and its island, and batches are merged in order. So
        the outcome does not depend on how many run at once, or on which finishes first.
        """
        search, progress = self.config.search, self.ledger.progress
        islands = self.ledger.population.islands
        while search.mutation and len(self._batches) < len(islands) and self._worker_wanted():
            number = progress.batches + len(self._batches)
            turn, index = divmod(number, len(islands))
            full = min(search.batch, _FIRST_BATCH * (turn + 1))
            count = int(min(full, self._candidates_left()))
            if count <= 0 or (count < full and self._batches):
                return
            island = Island(list(islands[index].members))
            stream = f"{self.config.seed} batch {number}"
            future = self.pool.submit(tasks.breed, island, stream, count, *self._time_for_batch())
            self._batches.append(_Batch(future, count, count < full))
            self._when_done(future, self._merge_batches)

    def _worker_wanted(self) -> bool:
        """One batch waits ready for the next free worker, unless a reply may need that worker."""
        running = sum(not batch.future.done() for batch in self._batches) + self._dialogue.judging
        return running < self.pool.size + (0 if self.config.models else 1)

    def _time_for_batch(self) -> tuple[float, float]:
        """When a batch should start no more candidates, and when it must drop the one it is on."""
        limit, used = self.ledger.progress.limits.time, self.ledger.progress.seconds
        seconds = 0.25 if self.config.models else 10.0 if limit else math.inf
        return seconds, time.time() + limit - used if limit else math.inf

    def _candidates_left(self) -> float:
        limit = self.ledger.progress.limits.candidates or math.inf
        return limit - self.ledger.settled_candidates - sum(b.quota for b in self._batches)

    def _merge_batches(self, _: Future[Harvest]) -> None:
        while self._batches and self._batches[0].future.done():
            batch = self._batches.popleft()
            harvest = batch.future.result()
            exact = batch.cut_short and harvest.tally.total() == batch.quota
            self.ledger.record_batch(harvest, provisional=exact and not self.config.models)

    def _wound_down(self) -> bool:
        """Whether all work that is worth waiting for has come back."""
        self._dialogue.close()
        progress = self.ledger.progress
        overdue = progress.seconds > (progress.limits.time or math.inf) + _LATE_BATCH_SECONDS
        return (overdue or not self._batches) and not self._dialogue.busy

    def _when_done(self, future: Future[Any], handler: Callable[[Future[Any]], None]) -> None:
        future.add_done_callback(lambda done: self._events.put(lambda: handler(done)))

    def _handle_events(self) -> None:
        with contextlib.suppress(queue.Empty):
            handle = self._events.get(timeout=0.1)
            self.ledger.tick()
            while True:
                handle()
                handle = self._events.get_nowait()
