"""Ctrl-C and SIGTERM as a request to stop, so that they never land in the middle of a save."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field


@dataclass
class Interrupts:
    stop: threading.Event = field(default_factory=threading.Event)
    deferred: bool = False
    """Set once there is a run to save. Until then a signal raises `KeyboardInterrupt` at once."""


@contextlib.contextmanager
def handled_interrupts(on_repeat: Callable[[], None]) -> Iterator[Interrupts]:
    """Raises `KeyboardInterrupt` at its end if a signal came. Further signals call `on_repeat`."""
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
