"""A ticker tells the user what a run is waiting for, before and after its search."""

import logging
import threading
import time
from typing import Self

log = logging.getLogger(__name__)

_INTERVAL_SECONDS = 4.0


class Ticker:
    """A Ticker logs what is going on every few seconds, so quick work shows nothing.

    It has a thread of its own, since the work may block the thread that does it.
    """

    def __init__(self, doing: str) -> None:
        self.doing = doing
        """This is the present step, in words such as `Loading the problem`."""
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        """Log no more."""
        self._stopped.set()
        self._thread.join()

    def _tick(self) -> None:
        started = time.monotonic()
        while not self._stopped.wait(_INTERVAL_SECONDS):
            log.info("%s, %.0f s so far.", self.doing, time.monotonic() - started)
