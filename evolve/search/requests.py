"""A request is ready to be sent once a worker has analysed where its parent does badly."""

import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from evolve.population.request import Request
from evolve.search.events import Events
from evolve.search.kind import Kind
from evolve.workers.pool import Pool

_EXPLANATIONS_KEPT = 64
_HURRIED_SECONDS = 3.0
"""In a hurry, at least this long passes between two new explanations."""


class RequestQueue:
    """A RequestQueue holds requests for models while a worker analyses their parents.

    That analysis, the explanation, tells the model where the parent does badly. A request moves to
    `ready` once it has its explanation, or is to go without.
    """

    def __init__(self, kind: Kind, pool: Pool, events: Events, explain: bool) -> None:
        """Start an empty queue. Unless `explain` is set, each request is ready at once."""
        self.ready: deque[Request] = deque()
        self._kind = kind
        self._pool = pool
        self._events = events
        self._explain = explain
        self._explanations: dict[tuple[int, bool], Future[Mapping[str, str]]] = {}
        self._explained_at = 0.0
        self._waiting = 0

    def __len__(self) -> int:
        return len(self.ready) + self._waiting

    @property
    def jobs(self) -> int:
        """Return how many workers are busy with explanations."""
        return len([future for future in self._explanations.values() if not future.done()])

    def add(self, request: Request, hurried: bool) -> None:
        """Queue a request. If `hurried`, it does not wait for its parent's analysis to finish."""
        future = self._explanation(request, hurried) if request.parents else None
        if future is None or (hurried and not future.done()):
            self.ready.append(request)
        else:
            self._waiting += 1
            self._events.when_done(future, partial(self._finish, request))

    def _explanation(self, request: Request, hurried: bool) -> Future[Mapping[str, str]] | None:
        """Return the future of the analysis of a request's first parent, starting it if need be.

        Recent analyses are reused. Return None if there is to be none: explanations are off, the
        kind has none, or the run is `hurried` and another was started moments ago.
        """
        parent, task = request.parents[0], request.task
        key = parent.id, task == "simplify"
        if key not in self._explanations:
            if hurried and time.monotonic() < self._explained_at + _HURRIED_SECONDS:
                return None
            self._explained_at = time.monotonic()
            if not (self._explain and (job := self._kind.explain(parent, task))):
                return None
            if len(self._explanations) == _EXPLANATIONS_KEPT:
                del self._explanations[next(iter(self._explanations))]
            self._explanations[key] = self._pool.submit(job)
        return self._explanations[key]

    def _finish(self, request: Request, future: Future[Mapping[str, str]]) -> None:
        self._waiting -= 1
        self.ready.append(replace(request, explanation=future.result()))
