"""A worker process loads the problem, and then answers jobs from its standard input."""

import gc
import pickle
import sys
import traceback
from pathlib import Path

from evolve.errors import RunError
from evolve.workers.heartbeat import Heartbeat
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError
from evolve_evaluator.processes.children import claim_pipes


def main() -> None:
    """Load the problem, then run each pickled job and send back its result or its error."""
    # Trees hold no cycles, so looking for them at the usual rate only takes time.
    gc.set_threshold(50_000)
    inbox, outbox = claim_pipes()
    sys.stdout = sys.stderr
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
        answer(_picklable_error(error))
        return
    answer(None)
    while inbox.peek(1):
        job, fatal = pickle.load(inbox)
        heartbeat.begin(fatal)
        try:
            result = job(loaded)
        except Exception as error:
            result = _picklable_error(error)
        answer(result)


def _picklable_error(error: Exception) -> Exception:
    """Return an exception that the controller can unpickle without the user's code."""
    if isinstance(error, InputError):
        return InputError(str(error))
    return RunError("A worker failed:\n" + "".join(traceback.format_exception(error)))
