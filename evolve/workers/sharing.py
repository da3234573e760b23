"""A job that turns out to be long can have the rest of its work shared among the workers."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from evolve.workers.pool import Job, Pool, Result


class Handover(NamedTuple):
    """A job returns a Handover in place of its result, to have other workers do its `parts`."""

    parts: list[Job[Any]]
    resume: Callable[[list[Any], Any], Any]
    """With the results of the parts as its first argument, this is the rest of the job."""


class SharingPool:
    """A SharingPool is a `Pool` whose jobs may return a `Handover`.

    No worker waits for another, so any number of jobs can be shared on any number of workers.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    @property
    def size(self) -> int:
        """Return how many jobs can run at once."""
        return self._pool.size

    def submit(self, job: Job[Result]) -> Future[Result]:
        """Run a job and all that it hands over, and return the future of its last result."""
        result: Future[Result] = Future()
        self._pool.submit(job).add_done_callback(partial(self._returned, result))
        return result

    def _returned(self, result: Future[Any], step: Future[Any]) -> None:
        """Pass on the result or the error of a job's latest step, unless that is a handover."""
        if step.cancelled():
            result.cancel()
        elif error := step.exception():
            result.set_exception(error)
        elif isinstance(step.result(), Handover):
            threading.Thread(target=self._share, args=(result, step.result()), daemon=True).start()
        else:
            result.set_result(step.result())

    def _share(self, result: Future[Any], handover: Handover) -> None:
        """Have the parts done, and then resume the job."""
        try:
            parts = [self._pool.submit(part) for part in handover.parts]
            resumed = self._pool.submit(partial(handover.resume, [part.result() for part in parts]))
        except Exception as error:
            result.set_exception(error)
        else:
            resumed.add_done_callback(partial(self._returned, result))

    def close(self) -> None:
        """Stop at once, whatever is running."""
        self._pool.close()
