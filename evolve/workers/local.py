"""This module runs workers on this machine."""

import os
import queue
from concurrent.futures import Future, ThreadPoolExecutor

from evolve.config.sections import WorkerSettings
from evolve.workers.pool import Job, Result
from evolve.workers.process import Worker
from evolve.workers.source import Source


def count_cores() -> int:
    """Return the number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


class LocalPool:
    """A LocalPool runs jobs on a fixed number of worker processes on this machine."""

    def __init__(self, source: Source, digest: str, settings: WorkerSettings, size: int) -> None:
        """Start `size` workers, and wait until each has loaded the problem."""
        self.size = size
        self._workers = [Worker(source, digest, settings) for _ in range(size)]
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._threads = ThreadPoolExecutor(size)
        try:
            for started in [self._threads.submit(worker.ready) for worker in self._workers]:
                started.result()
        except BaseException:
            self.close()
            raise
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, job: Job[Result]) -> Future[Result]:
        """Queue a job for the next idle worker, and return the future of its result."""
        return self._threads.submit(self._run, job)

    def _run(self, job: Job[Result]) -> Result:
        worker = self._idle.get()
        try:
            return worker.run(job)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        """Cancel the queued jobs, and kill the workers."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
