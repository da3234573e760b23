"""Ctrl-C and SIGTERM as a request to stop, so that they never land in the middle of a save."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

_SHOW_CURSOR = b"\x1b[?25h\n"


@contextlib.contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that the first signal sets. A second ends the process; children follow it."""
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        if stop.is_set():
            if os.isatty(2):
                os.write(2, _SHOW_CURSOR)
            os._exit(130)
        stop.set()

    in_main_thread = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    previous = {number: signal.signal(number, on_signal) for number in signals}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
