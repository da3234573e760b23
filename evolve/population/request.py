"""A request says what a model is asked to do, and holds all that it may be told."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from evolve.population.candidate import Candidate

Task: TypeAlias = Literal["refine", "combine", "simplify", "explore", "derive", "repair"]
"""A model may improve a parent, join two, shorten one, try another approach than the parent's,
start afresh with no parent, or mend a proposal that failed."""

OPENING_CALLS = 3
"""A run starts with this many calls that each ask for another approach."""


class Attempt(NamedTuple):
    """An Attempt is one of a model's proposals, with what became of it."""

    candidate: Candidate
    parent: Candidate | None = None
    polished: Candidate | None = None
    """This is the best variant of the proposal, if one was better."""


@dataclass(frozen=True)
class Request:
    """A Request holds all that a prompt needs: the task, the parents and the state of the search.

    In each tuple of candidates or attempts, the most useful comes first.
    """

    task: Task
    island: int
    """The reply's candidates compete on the island with this index."""
    parents: tuple[Candidate, ...]
    """There is one parent, except that `derive` has none and `combine` has two."""
    best: Candidate
    front: tuple[Candidate, ...] = ()
    rivals: tuple[Candidate, ...] = ()
    """These are close behind the best, and of other niches."""
    latest: tuple[Attempt, ...] = ()
    """These come from the last few calls, failures included."""
    earlier: tuple[Attempt, ...] = ()
    """These are older attempts that were scored, and of those the best of each niche."""
    broken: Attempt | None = None
    """This is the attempt to repair."""
    number: int = 0
    """This many requests came before."""
    stalled: int = 0
    """The best has not moved for this many calls. A short stall counts as none."""
    explanation: Mapping[str, str] = field(default_factory=dict)
    """These texts, by heading, say where the first parent loses."""

    @property
    def approach(self) -> int:
        """Return the request's place, from 1, among the first `OPENING_CALLS`, or else 0.

        Each of those first requests asks the model for a different approach.
        """
        return self.number + 1 if self.number < OPENING_CALLS else 0
