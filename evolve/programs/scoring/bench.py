"""A bench runs a program on its cases, and hands them to other workers if they are slow.

A job that has handed cases over is run again from its start, on any worker, once they are done.
The bench then gives back what it measured before, so that the job's own code need not know.
"""

import hashlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeVar

from evolve.programs.noise.retries import Retries
from evolve.programs.noise.turns import Turns, is_timed
from evolve.programs.scoring.builds import Builds
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.program.answers import Result
from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.task import Case

Results = dict[str, Result]
"""These are the results of one program, by the names of the cases."""
_Measured = TypeVar("_Measured")

_LEAST_PART_SECONDS = 0.5
_BUILDS_PER_PART = 3
"""A part takes at least as long as this many builds, since its worker must build the program."""
_MOST_PARTS = 256
_SECONDS_BESIDE_A_CASE = 0.005


class Part(NamedTuple):
    """A Part is some cases to run a program on, until more than `tolerance` of them have failed."""

    texts: Mapping[str, str]
    cases: Sequence[Case]
    tolerance: float = math.inf


class TooSlowAlone(Exception):
    """The cases that are left should be shared among the workers."""

    def __init__(self, done: Results, parts: list[Part]) -> None:
        self.done, self.parts = done, parts


class Bench:
    """A Bench builds and runs programs for one worker, and keeps a log of each job's results."""

    def __init__(self, evaluator: Evaluator, heartbeat: Heartbeat, has_company: bool) -> None:
        """Set up a bench, which `has_company` if the run has other workers."""
        self.evaluator = evaluator
        self.task = task = evaluator.task
        self.announce = heartbeat.announce
        self.log: list[Any] | None = None
        """This has the results of the current job, if that can be run again from them."""
        self.seconds = 0.0
        """The job's builds and evaluations have taken this long, by its log."""
        self.runs = self.retries = 0
        """These count the good evaluations and the retried ones, since a caller set them to 0."""
        self._builds = Builds(evaluator, heartbeat.beat)
        self._retries = Retries()
        self._replay: deque[Any] = deque()
        self._build_seconds = self._case_seconds = 0.0
        self._turn: Callable[[], AbstractContextManager[None]] = nullcontext
        self._shares_cases = has_company
        if has_company and is_timed(task.settings.objectives):
            key = short_hash(
                repr((task.paths, task.settings.objectives, task.settings.description))
            )
            self._turn, self._shares_cases = Turns(key, heartbeat.beat).taken, False

    def begin(self, log: Sequence[Any] | None) -> None:
        """Start a job, whose first results are in `log`. With None, it cannot hand cases over."""
        self.log = None if log is None else []
        self.seconds = 0.0
        self._replay = deque(log or ())

    def keep_built(self, *programs: Mapping[str, str]) -> None:
        """Note which one or two programs will be run again, so that neither is built twice."""
        self._builds.kept = programs

    def build(self, texts: Mapping[str, str]) -> Result | None:
        """Build and check a program, and return the result if that fails."""
        result = self._logged(lambda: self._fatal(texts) or self._build(texts))
        self._build_seconds, self._case_seconds = result.measured.get("seconds", 0.0), 0.0
        self.seconds += self._build_seconds
        return result if result.score is None else None

    def _build(self, texts: Mapping[str, str]) -> Result:
        def attempt() -> Result:
            evaluator = self._builds.evaluator_for(texts)
            with self._turn():
                started = time.monotonic()
                failure = evaluator.build(texts)
                return failure or Result(2, 0.0, measured={"seconds": time.monotonic() - started})

        return self._retries.tried(attempt, texts)

    def evaluate(self, texts: Mapping[str, str], test: bool) -> Result:
        """Evaluate a program of a task that has no cases."""
        result = self._logged(lambda: self._fatal(texts) or self._evaluate(texts, None, test))
        self._count([result])
        return result

    def _evaluate(self, texts: Mapping[str, str], case: Case | None, test: bool = False) -> Result:
        def attempt() -> Result:
            evaluator = self._builds.evaluator_for(texts)
            with self._turn():
                return evaluator.evaluate(texts, case, test)

        return self._retries.tried(attempt, texts)

    def run(self, part: Part) -> Results:
        """Run a program on some cases. This may raise `TooSlowAlone`."""
        found = self._logged(lambda: self._run(part))
        results = {case.name: found[case.name] for case in part.cases if case.name in found}
        self._note_pace(list(results.values()))
        self._count(results.values())
        return results

    def _run(self, part: Part) -> Results:
        results: Results = {}
        failures = 0
        if fatal := self._fatal(part.texts):
            return {case.name: fatal for case in part.cases}
        for index, case in enumerate(part.cases):
            # The pace is known from the layer before, or else from the first case.
            if index <= 1 and (parts := self._parts(part._replace(cases=part.cases[index:]))):
                raise TooSlowAlone(results, parts)
            results[case.name] = result = self._evaluate(part.texts, case)
            self._note_pace([result])
            failures += result.score is None
            if failures > part.tolerance:
                break
        return results

    def _count(self, results: Iterable[Result]) -> None:
        for result in results:
            self.seconds += result.measured.get("seconds", 0.0) + _SECONDS_BESIDE_A_CASE
            self.runs += 1
            self.retries += result.retries

    def _note_pace(self, results: Sequence[Result]) -> None:
        if seconds := [result.measured.get("seconds", 0.0) for result in results]:
            self._case_seconds = sum(seconds) / len(seconds) + _SECONDS_BESIDE_A_CASE

    def _parts(self, rest: Part) -> list[Part]:
        """Split the cases that are left into parts for other workers, if that would save time."""
        if self.log is None or not self._shares_cases:
            return []
        least = max(_LEAST_PART_SECONDS, _BUILDS_PER_PART * self._build_seconds)
        cases = rest.cases
        count = min(len(cases), _MOST_PARTS, int(len(cases) * self._case_seconds / least))
        if count < 2:
            return []
        return [rest._replace(cases=cases[start::count]) for start in range(count)]

    def _fatal(self, texts: Mapping[str, str]) -> Result | None:
        """Announce a program, and return a failure if it has already killed a worker."""
        error = self.announce(short_hash("\0".join(texts.values())))
        return Result(2, None, error) if error else None

    def _logged(self, measure: Callable[[], _Measured]) -> _Measured:
        """Return the job's next result: from its earlier run, or else by calling `measure`."""
        result: _Measured = self._replay.popleft() if self._replay else measure()
        if self.log is not None:
            self.log.append(result)
        return result


def short_hash(text: str) -> str:
    """Return sixteen hexadecimal digits that stand for a text."""
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()
