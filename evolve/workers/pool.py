"""A set of workers that takes tasks and gives futures."""

import os
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from evolve.config.schema import Config
from evolve.workers.process import Worker

Result = TypeVar("Result")


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Callable[..., Result], *args: Any) -> Future[Result]:
        """Run `task(bench, *args)` on some worker."""

    def close(self) -> None:
        """Stop at once, whatever is running."""


def open_pool(config: Config, digest: str) -> Pool:
    if config.scheduler:
        from evolve.workers.cluster import ClusterPool

        return ClusterPool(config, digest)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return LocalPool(config, digest, config.workers or min(cores or 1, config.search.islands))


class LocalPool:
    def __init__(self, config: Config, digest: str, size: int) -> None:
        """Returns when every worker has loaded the problem."""
        self.size = size
        self._workers = [Worker(config, digest) for _ in range(size)]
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

    def submit(self, task: Callable[..., Result], *args: Any) -> Future[Result]:
        return self._threads.submit(self._run, task, *args)

    def _run(self, task: Callable[..., Result], *args: Any) -> Any:
        worker = self._idle.get()
        try:
            return worker.run(task, *args)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
