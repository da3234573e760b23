"""This module turns signals such as Ctrl-C into a request to stop, so none cuts a save short."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

_SIGHUP: int | None = getattr(signal, "SIGHUP", None)
"""A process gets this signal when its terminal is closed. Windows has none."""


@dataclass
class Interrupts:
    """Interrupts record whether a signal has asked the run to stop, and when that takes effect."""

    stop: threading.Event = field(default_factory=threading.Event)
    """The first signal sets this event."""
    deferred: bool = False
    """Set this once there is a run to save. Until then a signal raises `KeyboardInterrupt`."""


@contextlib.contextmanager
def handled_interrupts(on_repeat: Callable[[], None]) -> Iterator[Interrupts]:
    """Catch SIGINT, SIGTERM and SIGHUP in a block, and then raise `KeyboardInterrupt` if one came.

    A further SIGINT or SIGTERM calls `on_repeat`. Outside the main thread, no signal is caught.
    """
    interrupts = Interrupts()

    def on_signal(number: int, _: object) -> None:
        if interrupts.stop.is_set():
            # One closed terminal may send two: from the shell, and from the system.
            if number != _SIGHUP:
                on_repeat()
            return
        interrupts.stop.set()
        if not interrupts.deferred:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, on_signal) for number in _signals_to_catch()}
    try:
        yield interrupts
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if interrupts.stop.is_set():
        raise KeyboardInterrupt


def hang_up() -> None:
    """Act as if the terminal had been closed, which stops a run unless it ignores SIGHUP."""
    if _SIGHUP:
        signal.raise_signal(_SIGHUP)


def _signals_to_catch() -> list[int]:
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers: list[int] = [signal.SIGINT, signal.SIGTERM]
    # `nohup` ignores the signal, so that the run outlives its terminal.
    if _SIGHUP and signal.getsignal(_SIGHUP) != signal.SIG_IGN:
        numbers.append(_SIGHUP)
    return numbers
