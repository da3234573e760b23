"""A set of workers that takes jobs and gives futures."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeAlias, TypeVar

Result = TypeVar("Result")

Job: TypeAlias = Callable[[Any], Result]
"""Is pickled, and called in a worker with what its `Source` loaded."""


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many jobs can run at once."""

    def submit(self, job: Job[Result]) -> Future[Result]:
        """Run `job` on some worker."""

    def close(self) -> None:
        """Stop at once, whatever is running."""
