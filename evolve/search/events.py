"""Work ends on many threads, but its results are handled on the controller's thread alone."""

import contextlib
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

_Result = TypeVar("_Result")


class Events:
    """Events queues the handlers of finished futures, for the controller's thread to call."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def when_done(
        self, future: Future[_Result], handler: Callable[[Future[_Result]], None]
    ) -> None:
        """Queue a call of `handler` with the future, once that has finished."""
        future.add_done_callback(lambda done: self._queue.put(partial(handler, done)))

    def due(self, seconds: float) -> Iterator[Callable[[], None]]:
        """Yield the handlers that can be called now, waiting up to `seconds` for the first."""
        with contextlib.suppress(queue.Empty):
            yield self._queue.get(timeout=seconds)
            while True:
                yield self._queue.get_nowait()
