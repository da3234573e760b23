"""The worker process: load the problem, then answer tasks from standard input."""

import faulthandler
import gc
import os
import pickle
import sys
import traceback
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from evolve.errors import RunError
from evolve.formulas.loaded import Bench
from evolve.workers.heartbeat import Pulse
from evolve_evaluator.errors import InputError
from evolve_evaluator.processes.children import follow_parent


def main() -> None:
    (pulse_path,) = follow_parent()
    faulthandler.enable()
    # Trees hold no cycles, so looking for them at the usual rate only takes time.
    gc.set_threshold(50_000)
    np.seterr(all="ignore")
    inbox, outbox = _claim_pipes()
    try:
        config, digest = pickle.load(inbox)
        bench = Bench(config, digest, Pulse(Path(pulse_path)))
    except Exception as error:
        _send(outbox, _portable(error))
        return
    _send(outbox, None)
    while inbox.peek(1):
        task, args, fatal = pickle.load(inbox)
        bench.begin(fatal)
        try:
            result = task(bench, *args)
        except Exception as error:
            result = _portable(error)
        _send(outbox, result)


def _claim_pipes() -> tuple[Any, BinaryIO]:
    """Keep the pipes from the user's code: what it prints goes to standard error."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return inbox, outbox


def _send(outbox: BinaryIO, result: object) -> None:
    pickle.dump(result, outbox)
    outbox.flush()


def _portable(error: Exception) -> Exception:
    """An exception that the controller can unpickle without the user's code."""
    if isinstance(error, InputError):
        return InputError(str(error))
    return RunError("A worker failed:\n" + "".join(traceback.format_exception(error)))


if __name__ == "__main__":
    main()
