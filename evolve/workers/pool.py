"""This module defines what every pool of workers offers."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeAlias, TypeVar

Result = TypeVar("Result")

Job: TypeAlias = Callable[[Any], Result]
"""A Job is pickled, and called in a worker with the object that the worker's `Source` loaded."""


class Pool(Protocol):
    """A Pool runs jobs on its workers, and returns futures of their results."""

    @property
    def size(self) -> int:
        """Return how many jobs can run at once."""

    def submit(self, job: Job[Result]) -> Future[Result]:
        """Run a job on some worker, and return the future of its result."""

    def close(self) -> None:
        """Stop at once, whatever is running."""
