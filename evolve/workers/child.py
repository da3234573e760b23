"""A worker process loads the problem, and then answers jobs from its standard input."""

import gc
import pickle
import sys
import traceback
from pathlib import Path

from evolve.errors import RunError
from evolve.workers.heartbeat import Heartbeat
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError, MachineError
from evolve_evaluator.files.space import describe_full_disk, speaks_of_no_space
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
        answer(_picklable_error(error, heartbeat.folder))
        return
    answer(None)
    while inbox.peek(1):
        job, fatal = pickle.load(inbox)
        heartbeat.begin(fatal)
        try:
            result = job(loaded)
        except Exception as error:
            result = _picklable_error(error, heartbeat.folder)
        answer(result)


def stopped_by_machine(cause: str) -> RunError:
    """Return the error with which a fault of the machine ends a run."""
    return RunError(f"{cause}\nNo candidate is blamed, and saved replies wait for `evolve resume`.")


def _picklable_error(error: Exception, folder: Path) -> Exception:
    """Return an exception that the controller can unpickle without the user's code.

    `folder` is the worker's temporary folder.
    """
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, MachineError):
        return stopped_by_machine(str(error))
    if isinstance(error, OSError) and speaks_of_no_space(str(error)):
        return stopped_by_machine(describe_full_disk(folder.parent))
    return RunError("A worker failed:\n" + "".join(traceback.format_exception(error)))
