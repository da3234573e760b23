"""These are the plain records that a run stores, beside its config, archive and policy."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

from evolve.config.sections import Budget
from evolve.llm.prompt import Completion, Messages
from evolve.population.candidate import Candidate
from evolve.population.gain import Gain

TestMetrics: TypeAlias = dict[str, float | None]
"""These values come from data that no selection sees. One that failed to be measured is `None`."""
_MACHINE_ROUNDING = 1e-6
"""The same loss may differ by this fraction from one machine to another."""


@dataclass(frozen=True)
class ProblemSummary:
    """A ProblemSummary lets prompts and reports speak of a problem without running it.

    Each kind of candidate has a subclass, with what else it needs to know.
    """

    kind: ClassVar[str]
    """A run stores this name to say which kind its candidates are."""

    description: str
    digest: str
    """This is a hash of the problem's files."""
    probe: tuple[float | None, ...] | None
    """These are the seeds' results, kept to detect a changed problem, or None if they are noisy."""

    def matches(self, current: Self) -> bool:
        """Return whether the problem as it is now scores candidates as this one did."""
        return self._probes_agree(current, noise_floor=0.0)

    def _probes_agree(self, current: Self, noise_floor: float) -> bool:
        def agree(old: float | None, new: float | None) -> bool:
            if old is None or new is None:
                return old is new
            return math.isclose(old, new, rel_tol=_MACHINE_ROUNDING, abs_tol=noise_floor)

        if not (self.probe and current.probe):
            return True
        return len(self.probe) == len(current.probe) and all(map(agree, self.probe, current.probe))


class StoredCandidate(NamedTuple):
    """A StoredCandidate is a candidate with what only the store knows of it."""

    candidate: Candidate
    test_metrics: TestMetrics | None = None
    """This is `None` until the candidate is tested, as those on the front are."""
    seconds: float = 0.0
    """The search had run this long when the candidate was found."""
    outdated: bool = False
    """This is set if the problem has changed since the candidate was evaluated."""


@dataclass(frozen=True)
class Comparison:
    """A Comparison of the best with the start ends a run. No selection has seen its figures."""

    best_id: int
    start_value: float | None
    best_value: float | None
    """These are the two values of the first objective. One is None if its candidate failed."""
    gain: Gain | None
    """This is None unless there are both values, and enough measurements for an interval."""
    on_test_data: bool
    """If this is false, the two were measured on the data that the search ranked them by."""
    rounds: int
    """Each of the two was measured this often. It is 0 if the known values could not change."""
    failure: str | None = None
    """If the best failed on the test data, this says why."""


@dataclass(frozen=True)
class Exchange(Completion):
    """An Exchange is an answered call, with the task, island and parents of its request."""

    task: str
    island: int
    parents: list[int]


@dataclass(frozen=True)
class OpenRequest:
    """An OpenRequest is a request to a model that has been sent and not yet answered.

    A request to a person (`--model manual`) is stored, since the answer may come while the run is
    stopped.
    """

    number: int
    """A request to a person has this number in the names of its files. Any other has 0."""
    model: str
    task: str
    island: int
    parents: list[int]
    prompt: Messages


@dataclass
class Usage:
    """A Usage adds up one model's calls, useful proposals, tokens and cost, for the user to see."""

    calls: int = 0
    valid: int = 0
    """This many of its proposals could be read."""
    improvements: int = 0
    """This many of its replies beat their parent."""
    input_tokens: int = 0
    output_tokens: int = 0
    cost: float | None = None


@dataclass
class Progress:
    """A Progress says how much of its budget a run has used, and whether it is over."""

    limits: Budget
    """These are totals, over all resumes."""
    state: Literal["running", "finished", "interrupted", "failed"] = "running"
    message: str | None = None
    """This says why the run failed."""
    seconds: float = 0.0
    batches: int = 0
    tally: Counter[str] = field(default_factory=Counter)
    """This counts how the candidates ended, under keys of the form `LAYER:REASON`."""
    provisional: Counter[str] = field(default_factory=Counter)
    """This part of `tally` is from a batch that the budget cut short, and that a resume redoes."""
    models: dict[str, Usage] = field(default_factory=dict)
    unsettled_cost: float = 0.0
    """Calls that were sent and not answered may have cost up to this much."""
    best_value: float | None = None
    """This is the best candidate's first objective, unless that candidate was penalized."""
    maximizing: bool = False
    """This is set if a higher value is better, so that `limits.stop_at` is a lower bound."""
    may_end_early: bool = False
    """This is set unless the user asked for a number of candidates or calls."""
    early_end: str | None = None
    """If the kind's review has ended the search before its budget, this names what it found."""
    review_notes: dict[str, float] = field(default_factory=dict)
    """The kind's review keeps here what it needs to remember. The loop does not read it."""
    manual_requests: int = 0
    open_requests: list[OpenRequest] = field(default_factory=list)

    @property
    def candidates(self) -> int:
        """Return how many candidates have been tried, stored or not."""
        return self.tally.total()

    @property
    def calls(self) -> int:
        """Return how many calls have been answered."""
        return sum(usage.calls for usage in self.models.values())

    @property
    def cost(self) -> float:
        """Return what the answered calls have cost, as far as their prices are known."""
        return sum(usage.cost or 0.0 for usage in self.models.values())

    def ended_as(self, reason: str) -> int:
        """Return how many candidates ended for that reason, in any layer."""
        return sum(count for key, count in self.tally.items() if key.endswith(f":{reason}"))
