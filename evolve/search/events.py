"""Work ends on many threads, and is handled on the controller's alone."""

import contextlib
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

_Result = TypeVar("_Result")


class Events:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def when_done(
        self, future: Future[_Result], handler: Callable[[Future[_Result]], None]
    ) -> None:
        future.add_done_callback(lambda done: self._queue.put(partial(handler, done)))

    def due(self, seconds: float) -> Iterator[Callable[[], None]]:
        """The handlers that can be called now, after waiting up to `seconds` for the first."""
        with contextlib.suppress(queue.Empty):
            yield self._queue.get(timeout=seconds)
            while True:
                yield self._queue.get_nowait()
