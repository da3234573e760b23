"""This is all that the loop needs from a kind of candidate, and all that it gives to one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from evolve.llm.prompt import Prompt
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Niche
from evolve.population.island import Island
from evolve.population.ranking import Ranking
from evolve.population.request import Request, Task
from evolve.population.tactics import Tactics
from evolve.search.outcomes import BatchResult, FinalResult
from evolve.store.records import ProblemSummary, Progress, StoredCandidate, TestMetrics
from evolve.workers.pool import Job

Summary = TypeVar("Summary", bound=ProblemSummary)


@dataclass(frozen=True)
class Survey(Generic[Summary]):
    """A Survey is what a worker finds out about a problem before the loop starts."""

    summary: Summary
    ranking: Ranking
    seeds: list[Candidate]
    """The first is the one that the result is compared with. It may have no score."""
    notices: list[str]
    seconds: float
    """One evaluation takes this long."""


@dataclass(frozen=True)
class Reply:
    """A Reply is a model's saved answer, on its way to be judged."""

    call_id: int
    model: str
    text: str
    cut_off: bool
    """This is set if the limit on tokens ended it."""
    hurried: bool
    """This is set if other replies are waiting, so that only its good ideas get extra work."""


@dataclass(frozen=True)
class SelectionContext:
    """A SelectionContext holds what the candidates in a reply are compared with."""

    parents: Sequence[Candidate]
    island: Island
    best: Candidate
    known: Collection[str]
    """These are the fingerprints of recent proposals."""


@dataclass(frozen=True)
class Quota:
    """A Quota limits the candidates and time of one batch of variants, and gives its seed."""

    stream: str
    """This seeds the batch's random choices."""
    count: int
    """The batch tries at most this many candidates."""
    seconds: float
    """After this long it starts no more candidates."""
    deadline: float
    """At this `time.time()` it abandons even the candidate that it is evaluating."""
    batch: int = 0
    """This is the batch's number in the run."""


class Kind(Protocol):
    """A Kind tells the loop how to prompt for, vary and score one kind of candidate.

    Formulas and programs each have one. It lives in the controller's process, where the user's code
    must not run. So a method that needs that code returns a job for a worker to run.
    """

    @property
    def tactics(self) -> Tactics:
        """Return the tasks and the ways of searching that suit this kind."""

    def niche(self, candidate: Candidate) -> Niche:
        """Work out the niche of a scored candidate from its content."""

    def review(self, archive: Archive, progress: Progress) -> None:
        """Let the kind adjust the search, after each change to the archive or the progress.

        A kind may trim the front, set `archive.greedy`, or end the run by `progress.early_end`.
        """

    def explain(self, parent: Candidate, task: Task) -> Job[Mapping[str, str]] | None:
        """Return a job that analyses a parent's weak points, as texts for the prompt by heading.

        Return None if there is nothing to add to the parent's evaluation.
        """

    def prompt(self, request: Request) -> Prompt:
        """Write the prompt that puts a request to a model."""

    def verdict_prompter(self) -> Callable[[Candidate], Prompt] | None:
        """Return a function that writes the prompt for a verdict on a candidate, or None.

        There is none without rules. The prompt asks for a last line `VERDICT: pass` or
        `VERDICT: fail`. With rules, a reply must give exactly one candidate, and `vary` no job.
        """

    def judge(self, reply: Reply, context: SelectionContext, polish: int) -> Job[BatchResult]:
        """Return a job that scores the candidates in a model's reply.

        The job may also try up to `polish` small mutations of them, in order to improve them.
        """

    def vary(self, island: Island, quota: Quota) -> Job[BatchResult] | None:
        """Return a job that makes and scores variants of an island's members, without a model.

        Return None if the kind cannot make any.
        """

    def rescore(self, candidate: Candidate) -> Job[Candidate]:
        """Return a job that evaluates a candidate's content anew, exactly as it is written."""

    def test(self, candidates: Sequence[Candidate]) -> Job[list[TestMetrics]]:
        """Return a job that measures each candidate on data that no selection sees."""

    def compare(
        self, best: StoredCandidate, start: StoredCandidate, seconds: float
    ) -> Job[FinalResult] | None:
        """Return a job that measures the gain of the best over the start, as a run ends.

        Both have scores, and they may be the same. The job repeats its measurements for no more
        than `seconds`, which may be infinite. Return None if there is nothing to compare.
        """

    def files(self, best: Candidate) -> dict[str, bytes]:
        """Return the best candidate's files for the run's folder, as texts by file name."""
