"""This module turns Ctrl-C and SIGTERM into a request to stop, so they never cut a save short."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field


@dataclass
class Interrupts:
    """Interrupts record whether a signal has asked the run to stop, and when that takes effect."""

    stop: threading.Event = field(default_factory=threading.Event)
    """The first signal sets this event."""
    deferred: bool = False
    """Set this once there is a run to save. Until then a signal raises `KeyboardInterrupt`."""


@contextlib.contextmanager
def handled_interrupts(on_repeat: Callable[[], None]) -> Iterator[Interrupts]:
    """Catch SIGINT and SIGTERM in a block, and raise `KeyboardInterrupt` after it if one came.

    Each signal after the first calls `on_repeat`. Outside the main thread, no signal is caught.
    """
    interrupts = Interrupts()

    def on_signal(*_: object) -> None:
        if interrupts.stop.is_set():
            on_repeat()
            return
        interrupts.stop.set()
        if not interrupts.deferred:
            raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    previous = {number: signal.signal(number, on_signal) for number in signals}
    try:
        yield interrupts
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if interrupts.stop.is_set():
        raise KeyboardInterrupt
