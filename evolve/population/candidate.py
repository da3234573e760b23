"""These records describe a candidate of any kind, and what its evaluation found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from evolve_evaluator.rules import LAYERS, Status

Content: TypeAlias = str | Mapping[str, str]
"""A candidate is one text, or several texts by their paths."""
Niche: TypeAlias = frozenset[str]
"""A niche groups similar candidates, such as formulas that use the same variables."""
Cases: TypeAlias = Mapping[str, float | None]
"""This has the first objective's value on each case by its name, and None for a failed case."""


@dataclass(frozen=True, slots=True)
class Evaluation:
    """An Evaluation says how far a candidate got through the layers, and what was measured."""

    layer: int
    """This is the last layer that the candidate entered."""
    status: Status
    metrics: Mapping[str, float] = field(default_factory=dict)
    """These are the measured values by name. Unless it is rejected, each objective has one."""
    error: str | None = None
    """This says why a layer stopped the candidate."""
    cases: Cases = field(default_factory=dict)
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """The problem's own code reported these values. They are shown, and never ranked by."""
    feedback: str | None = None
    """This is text about the result, for a model to read."""
    repeats: int = 1
    """The metrics are means over this many measurements."""
    standard_error: float = 0.0
    """The first objective's value is uncertain by this much. It is 0 if no noise was seen."""
    precedence: float = 0.0
    """Among candidates that passed every layer, a higher precedence ranks ahead of any value.

    The best of many noisy values is a lucky one. So where there is noise, a candidate takes the
    lead only by beating the best in a race, and then gets a precedence above that one's.
    """

    @property
    def failure_tier(self) -> float:
        """Return 0 if it passed every layer, and a higher number the earlier it was stopped."""
        return failure_tier(self.status, self.layer, self.cases)

    @property
    def tier(self) -> float:
        """Return the first key of its rank: the failure tier, or else minus the precedence."""
        return self.failure_tier or -self.precedence


def failure_tier(status: Status, layer: int, cases: Cases) -> float:
    """Return 0 for the status `ok`, and otherwise a number that is higher for an earlier layer.

    Within a layer, it grows with the share of cases that failed.
    """
    if status == "ok":
        return 0
    failed = sum(value is None for value in cases.values())
    return 1 + LAYERS - layer + failed / (len(cases) + 1)


@dataclass(frozen=True, slots=True)
class Candidate:
    """A Candidate is one proposed solution, with where it came from and its evaluation."""

    content: Content
    evaluation: Evaluation
    id: int = 0
    """The store gives out ids from 1. Until then, a batch numbers its own -1, -2 and so on."""
    origin: str = ""
    """This is `seed`, `mutation`, `polish`, `tuning`, `rescore`, a proposer, or a model's name."""
    parents: tuple[int, ...] = ()
    change: float | None = None
    """This is its first objective's value minus that of its first parent."""

    niche: Niche = frozenset()
    """The kind derives this from the content, so it is not stored."""
    fingerprint: str = ""
    """Candidates that act alike share this key."""
    handicap: float = 0.0
    """Its loss counts as worse by this fraction when it is ranked, for being hard to read."""
    unvetted: bool = False
    """If set, it may not join the front, since it was too far behind to be vetted. Not stored."""

    call_id: int | None = None
    """It came from the reply to this call, if a model wrote it."""
    proposal: str | None = None
    """This is what the model wrote, where that may differ from the content."""
    idea: str | None = None
    """This is what the model said of it."""
    mendable: bool = False
    """It failed through a mistake, rather than for being poor or known. Not stored."""

    @property
    def text(self) -> str:
        """Return the content as one text, in which each of several files follows its path."""
        if isinstance(self.content, str):
            return self.content
        return "\n".join(f"{path}\n{text}" for path, text in self.content.items())

    @property
    def readable(self) -> bool:
        """Return whether the content could be read as a formula or program, valid or not."""
        return bool(self.evaluation.metrics)

    @property
    def scored(self) -> bool:
        """Return whether it has a value for each objective, and so can be ranked."""
        return self.evaluation.status != "rejected"
