"""This module keeps two programs built at once, so that a race need not build in each turn."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from evolve_evaluator.program.evaluation import Evaluator

_BEAT_SECONDS = 0.05


class Builds:
    """Builds track which program each of a worker's one or two evaluators has built."""

    def __init__(self, evaluator: Evaluator, beat: Callable[[], None]) -> None:
        self.kept: Sequence[Mapping[str, str]] = ()
        """These programs will be run again, so others should not take their place."""
        self._first = evaluator
        self._built: dict[Evaluator, Mapping[str, str] | None] = {evaluator: None}
        self._beat = beat

    def evaluator_for(self, texts: Mapping[str, str]) -> Evaluator:
        """Return the evaluator that has built a program, or else the one that should."""
        for evaluator, built in self._built.items():
            if built == texts:
                return evaluator
        free = [evaluator for evaluator, built in self._built.items() if built not in self.kept]
        settings = self._first.task.settings
        is_racing = len(self.kept) > 1 and texts in self.kept
        if not free and is_racing and (settings.build or settings.check):
            free = [self._start_twin()]
        chosen = free[0] if free else self._first
        self._built[chosen] = texts
        return chosen

    def _start_twin(self) -> Evaluator:
        """Start the second evaluator. Copying a large task may outlast a worker's time limit."""
        with ThreadPoolExecutor(1) as thread:
            twin = thread.submit(self._first.twin)
            while not wait([twin], _BEAT_SECONDS).done:
                self._beat()
        return twin.result()
