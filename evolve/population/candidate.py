"""A candidate as the search knows it: a text, a size and a verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from evolve_evaluator.cascade import Verdict

Rank: TypeAlias = tuple[int, float]
"""Lower is better: how early a limit stopped the candidate, if at all, then a loss."""
Niche: TypeAlias = frozenset[str]
"""What sets apart candidates of one size that are all worth keeping: a formula's variables, say."""


@dataclass(frozen=True, slots=True)
class Candidate:
    id: int
    """Negative until the store gives it its number."""
    verdict: Verdict
    origin: str
    """`seed`, `mutation`, `polish`, `tuning`, `rescore`, or a proposer's or a model's name."""
    parents: tuple[int, ...] = ()
    niche: Niche = frozenset()
    fingerprint: str = ""
    weighted_loss: float | None = None
    """alpha·L1 + beta·L2, or minus a program's score. The front sets it against size."""
    handicap: float = 0.0
    """The fraction of that loss by which it must beat a rival that is easier to read."""
    change: float | None = None
    """Of the weighted loss, against the first parent's."""
    call_id: int | None = None
    proposal: str | None = None
    """The text as the model wrote it."""
    idea: str | None = None
    """What the model said of it."""
    mendable: bool = False
    """Whether it failed through a mistake, rather than for being poor or known. Not stored."""
    unvetted: bool = False
    """Whether it trailed its island and so skipped vetting, which the front needs. Not stored."""
    metrics: Mapping[str, Any] | None = None
    """From a program's evaluator. A formula has none."""
    feedback: str | None = None
    """What a model may see of them; or a model's formula as it was before pruning."""

    @property
    def text(self) -> str:
        return self.verdict.formula

    @property
    def size(self) -> int:
        assert self.verdict.nodes is not None
        return self.verdict.nodes

    @property
    def rank(self) -> Rank:
        """Among candidates of one size."""
        assert self.weighted_loss is not None
        return shortfall(self.verdict.status, self.verdict.layer), loosened(
            self.weighted_loss, self.handicap
        )

    def outdoes(self, other: "Candidate", fraction: float = 0.0) -> bool:
        """Whether it is ahead by that fraction of the loss, with the handicaps and without."""
        ahead = self.rank < trailing(other, -fraction)
        return ahead and (self.rank[0], self.weighted_loss) < (other.rank[0], other.weighted_loss)

    @property
    def overall_rank(self) -> Rank:
        """With the price of its size."""
        assert self.verdict.loss is not None
        return shortfall(self.verdict.status, self.verdict.layer), self.verdict.loss


def shortfall(status: str, layer: int) -> int:
    return 0 if status == "ok" else 5 - layer


def loosened(loss: float, fraction: float) -> float:
    """`loss`, made worse by a fraction of its magnitude. Losses may be negative."""
    return loss + fraction * abs(loss)


def trailing(candidate: Candidate, fraction: float) -> Rank:
    """The rank of one that is behind `candidate` by that fraction of its loss."""
    penalized, loss = candidate.rank
    return penalized, loosened(loss, fraction)


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda c: c.overall_rank)
