"""All that the loop needs from a kind of candidate."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from evolve.llm.prompt import Prompt
from evolve.population.candidate import Candidate, Niche
from evolve.population.islands import Island
from evolve.population.parents import Request, Task
from evolve.store.records import ProblemSummary, TestResult
from evolve.workers.pool import Job


@dataclass(frozen=True)
class Survey:
    """What a worker finds out about a problem before the loop starts."""

    summary: ProblemSummary
    seeds: list[Candidate]
    """At least one has a loss."""
    notices: list[str]
    seconds: float
    """What one evaluation takes."""

    @property
    def first_seed(self) -> Candidate:
        return next(seed for seed in self.seeds if seed.verdict.loss is not None)


class Outcome(NamedTuple):
    candidate: Candidate
    reason: str
    """Why it went no further, in a word or two; `scored` if it has a loss."""

    def among(self, island: Island) -> "Outcome":
        """With `kept` or `outranked` in place of `scored`."""
        if self.reason != "scored":
            return self
        return Outcome(self.candidate, "kept" if island.admits(self.candidate) else "outranked")


@dataclass
class BatchResult:
    """What a worker reports of one batch of variants, or of one reply."""

    candidates: list[Candidate] = field(default_factory=list)
    """To be stored, parents first. The ids are -1, -2 and so on."""
    tally: Counter[str] = field(default_factory=Counter)
    """How each candidate ended, as `LAYER:REASON`."""
    notices: list[str] = field(default_factory=list)
    """For the user, who is shown each text once."""

    def count(self, outcome: Outcome) -> None:
        self.tally[f"{outcome.candidate.verdict.layer}:{outcome.reason}"] += 1

    def keep(self, outcome: Outcome, parents: Sequence[Candidate], **fields: Any) -> Candidate:
        """Count a candidate, and have it stored with those `fields`."""
        self.count(outcome)
        before = parents[0].weighted_loss if parents else None
        after = outcome.candidate.weighted_loss
        candidate = replace(
            outcome.candidate,
            id=-1 - len(self.candidates),
            parents=tuple(parent.id for parent in parents),
            change=None if before is None or after is None else after - before,
            **fields,
        )
        self.candidates.append(candidate)
        return candidate


@dataclass(frozen=True)
class Reply:
    call_id: int
    model: str
    text: str
    cut_off: bool
    """Whether the limit on tokens ended it."""
    hurried: bool
    """Whether other replies are waiting, so that only its good ideas get extra work."""


@dataclass(frozen=True)
class Standing:
    """What a reply's candidates are held against."""

    parents: Sequence[Candidate]
    island: Island
    best: Candidate
    known: Collection[str]
    """The fingerprints of recent proposals."""


@dataclass(frozen=True)
class Quota:
    """How much one batch of variants may do."""

    stream: str
    """The seed of its random choices."""
    count: int
    seconds: float
    """After this long it starts no more candidates."""
    deadline: float
    """At this time of day it drops the one that it is on."""
    batch: int = 0
    """Its number in the run."""


class Kind(Protocol):
    """It lives in the controller. Whatever runs the user's code, it hands out as a job."""

    @property
    def costly(self) -> bool:
        """Whether one candidate may take long. Then no island starts again, and variants are made
        only while models keep the workers waiting."""

    def niche(self, text: str) -> Niche:
        """Of a candidate that has a loss."""

    def adapt(self, request: Request) -> Request:
        """The nearest request that makes sense for this kind."""

    def explain(self, parent: Candidate, task: Task) -> Job[Mapping[str, str]] | None:
        """Find out where a parent loses, unless its verdict says all that can be known."""

    def prompt(self, request: Request) -> Prompt:
        """What to send to a model."""

    def judge(self, reply: Reply, standing: Standing, polish: int) -> Job[BatchResult]:
        """Read the candidates out of a reply, score them, and try `polish` variants of them."""

    def vary(self, island: Island, quota: Quota) -> Job[BatchResult] | None:
        """Make and score variants of an island's members without a model, if that can be done."""

    def score(self, text: str) -> Job[Candidate]:
        """Score a text exactly as it is written."""

    def test(self, texts: Sequence[str]) -> Job[list[TestResult]]:
        """Measure losses that no selection sees."""

    def files(self, best: Candidate) -> dict[str, str]:
        """Texts that the run's folder is to hold, by name."""
