"""This module runs workers on a Dask cluster, where each Dask thread watches over one of them."""

import contextlib
import logging
import os
import pickle
import shutil
import tempfile
import threading
import time
import uuid
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from evolve.config.sections import WorkerSettings
from evolve.errors import RunError
from evolve.workers.pool import Job, Result
from evolve.workers.process import Worker
from evolve.workers.source import Source, files_to_copy
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import content_to_share, write_copy

try:
    import distributed
except ImportError:
    raise InputError('--scheduler needs Dask. In the checkout: pip install ".[cluster]"') from None

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 5
_CHECK_SECONDS = 2.0


class ClusterPool:
    """A ClusterPool runs jobs on the workers of the Dask scheduler at an address."""

    def __init__(self, source: Source, digest: str, settings: WorkerSettings, address: str) -> None:
        self._address = address
        self._name = f"formula-evolve-{uuid.uuid4().hex}"
        self._pending: dict[Any, Future[Any]] = {}
        self._size = 1
        self._counted_at = 0.0
        plugin = _ProblemPlugin(source, digest, settings)
        try:
            self._client = distributed.Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError):
            raise RunError(
                f"No Dask scheduler answers at {self._address}. Start one with `dask scheduler`, "
                "check the address, or work on this machine with --workers N."
            ) from None
        try:
            # The scheduler hands a plugin to each worker once, and to those that join later.
            self._client.register_plugin(plugin, name=self._name)
            self._client.register_plugin(
                _CleanupPlugin(self._name, self._client.id), name=self._name
            )
        except Exception as error:
            self._client.close()
            raise RunError(f"Is formula-evolve installed on the cluster? {error}") from None
        self._count_workers()

    @property
    def size(self) -> int:
        """Return how many jobs can run at once: one for each Dask thread, and at least one."""
        if (
            time.monotonic() > self._counted_at + _CHECK_SECONDS
            and self._client.status == "running"
        ):
            self._count_workers()
        return max(1, self._size)

    def _count_workers(self) -> None:
        with contextlib.suppress(OSError):
            before = self._size
            self._size = sum(self._client.nthreads().values())
            if before and not self._size:
                log.warning("The cluster has no workers. Add one: dask worker %s", self._address)
        self._counted_at = time.monotonic()

    def submit(self, job: Job[Result]) -> Future[Result]:
        """Send a job to the cluster, and return the future of its result."""
        result: Future[Result] = Future()
        try:
            # The job is pickled here, or Dask would look through it for its own objects.
            remote = self._client.submit(_run_job, self._name, pickle.dumps(job), pure=False)
        except Exception as error:
            raise self._cluster_error(error) from None
        self._pending[remote] = result
        remote.add_done_callback(self._deliver)
        return result

    def _deliver(self, remote: Any) -> None:
        """Pass the result or the error of a finished Dask future on to our own future."""
        result = self._pending.pop(remote)
        try:
            result.set_result(pickle.loads(remote.result()))
        except (InputError, RunError) as error:
            result.set_exception(error)
        except BaseException as error:
            result.set_exception(self._cluster_error(error))

    def _cluster_error(self, error: BaseException) -> RunError:
        return RunError(f"The cluster at {self._address} failed: {type(error).__name__}: {error}")

    def close(self) -> None:
        """Disconnect from the scheduler, which then clears the run off the cluster."""
        with contextlib.suppress(Exception):
            self._client.close(timeout=1)


class _ProblemPlugin(distributed.WorkerPlugin):  # type: ignore[misc]
    """This plugin copies the problem's files to a Dask worker, and owns the `Worker`s run there."""

    def __init__(self, source: Source, digest: str, settings: WorkerSettings) -> None:
        self.source, self.digest, self.settings = source, digest, settings
        self.files = {
            name: (content_to_share(path), os.access(path, os.X_OK))
            for name, path in files_to_copy(source).items()
        }

    def setup(self, worker: Any) -> None:
        """Write the problem's files into a temporary folder of the Dask worker."""
        self.folder = Path(tempfile.mkdtemp(prefix="evolve-", dir=worker.local_directory)).resolve()
        self.workers: dict[int, Worker] = {}
        for name, (content, executable) in self.files.items():
            write_copy(self.folder / name, content, executable)

    def worker_for_this_thread(self) -> Worker:
        """Return the `Worker` for the calling Dask thread's jobs, creating it on first use."""
        fresh = Worker(self.source.relocated(self.folder), self.digest, self.settings)
        return self.workers.setdefault(threading.get_ident(), fresh)

    def teardown(self, worker: Any) -> None:
        """End our workers, and remove the problem's files."""
        for ours in list(self.workers.values()):
            ours.close()
        shutil.rmtree(self.folder, ignore_errors=True)


class _CleanupPlugin(distributed.SchedulerPlugin):  # type: ignore[misc]
    """This plugin clears a run off the cluster when its controller leaves or is killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        """Remove the run's plugins if the client that has left is its controller."""
        if client == self.client:
            scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)
            scheduler.remove_plugin(self.name)


def _run_job(plugin: str, message: bytes) -> bytes:
    """Run a pickled job from a Dask thread, and return its pickled result."""
    worker = distributed.get_worker().plugins[plugin].worker_for_this_thread()
    return pickle.dumps(worker.run(pickle.loads(message)))
