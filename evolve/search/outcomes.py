"""A worker reports what became of its candidates in these records."""

import traceback
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from evolve.population.candidate import Candidate, Evaluation
from evolve.population.island import Island
from evolve.population.ranking import Objective
from evolve.store.records import Comparison, TestMetrics
from evolve_evaluator.files.text import printable, shorten

SCORED = "scored"
KEPT = "kept"
INTERNAL_ERROR = "internal error"
_LONGEST_MESSAGE = 300


class Outcome(NamedTuple):
    """An Outcome is a candidate with a word or two for what became of it, such as "too large"."""

    candidate: Candidate
    reason: str
    """This is `SCORED` for a candidate that has yet to compete."""

    def among(self, island: Island) -> "Outcome":
        """Return the outcome with `SCORED` changed to `KEPT` if the island would admit it.

        If it would not, the reason becomes "outranked". Any other reason stays as it is.
        """
        if self.reason != SCORED:
            return self
        return Outcome(self.candidate, KEPT if island.admits(self.candidate) else "outranked")


@dataclass(frozen=True)
class FinalResult:
    """A FinalResult is what a worker reports of measuring the best and the start once more."""

    comparison: Comparison
    evaluations: Mapping[int, Evaluation] = field(default_factory=dict)
    """These fresh evaluations replace the stored ones of the candidates with these ids."""
    test_metrics: Mapping[int, TestMetrics] = field(default_factory=dict)
    """These are the two candidates' test figures by id, if the comparison measured them."""


@dataclass
class BatchResult:
    """A BatchResult collects what a worker reports of one batch of variants, or of one reply."""

    goal: Objective
    """Each kept candidate's change against its parent is measured on this."""
    candidates: list[Candidate] = field(default_factory=list)
    """These are to be stored. Parents come first, and the ids are -1, -2 and so on."""
    tally: Counter[str] = field(default_factory=Counter)
    """This counts how the candidates ended, under keys of the form `LAYER:REASON`."""
    notices: list[str] = field(default_factory=list)
    """The user is shown each of these, unless one with the same first line was shown before."""

    def count(self, outcome: Outcome) -> None:
        """Count a candidate that is not to be stored."""
        self.tally[f"{outcome.candidate.evaluation.layer}:{outcome.reason}"] += 1

    def keep(self, outcome: Outcome, parents: Sequence[Candidate], **fields: Any) -> Candidate:
        """Count a candidate, add it to those to store, and return it with its temporary id.

        `fields` set further attributes of the candidate, such as its `origin`.
        """
        self.count(outcome)
        candidate = replace(
            outcome.candidate,
            id=-1 - len(self.candidates),
            parents=tuple(parent.id for parent in parents),
            change=self._change(outcome.candidate, parents[0]) if parents else None,
            **fields,
        )
        self.candidates.append(candidate)
        return candidate

    def note_internal_error(self, error: BaseException) -> str:
        """Add a notice that a bug lost a candidate, and return a line that describes the error."""
        error = error.__cause__ or error
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{type(error).__name__} in {Path(frame.filename).name}, line {frame.lineno}"
        message = printable(shorten(str(error), _LONGEST_MESSAGE))
        self.notices.append(
            f"An internal error cost a candidate, and the search goes on: {place}:\n  {message}"
        )
        return f"an internal error: {place}: {message}"

    def _change(self, child: Candidate, parent: Candidate) -> float | None:
        if not (child.scored and parent.scored):
            return None
        metric = self.goal.metric
        return child.evaluation.metrics[metric] - parent.evaluation.metrics[metric]
