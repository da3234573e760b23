"""The worker process: load the problem, then answer jobs from standard input."""

import gc
import os
import pickle
import sys
import traceback
from pathlib import Path
from typing import Any, BinaryIO

from evolve.errors import RunError
from evolve.workers.heartbeat import Heartbeat
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError


def main() -> None:
    # Trees hold no cycles, so looking for them at the usual rate only takes time.
    gc.set_threshold(50_000)
    inbox, outbox = _claim_pipes()
    heartbeat = Heartbeat(Path(sys.argv.pop()))

    def answer(result: object) -> None:
        heartbeat.beat()
        pickle.dump(result, outbox)
        outbox.flush()

    try:
        source, expected = pickle.load(inbox)
        if digest(source) != expected:
            raise InputError("The problem's files changed during the run. Resume with --rescore.")
        loaded = source.load(heartbeat)
    except Exception as error:
        answer(_portable(error))
        return
    answer(None)
    while inbox.peek(1):
        job, fatal = pickle.load(inbox)
        heartbeat.begin(fatal)
        try:
            result = job(loaded)
        except Exception as error:
            result = _portable(error)
        answer(result)


def _claim_pipes() -> tuple[Any, BinaryIO]:
    """Keep the pipes from the user's code: what it prints goes to standard error."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return inbox, outbox


def _portable(error: Exception) -> Exception:
    """An exception that the controller can unpickle without the user's code."""
    if isinstance(error, InputError):
        return InputError(str(error))
    return RunError("A worker failed:\n" + "".join(traceback.format_exception(error)))
