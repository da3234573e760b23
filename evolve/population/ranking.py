"""A run compares its candidates by objectives, each of which is a metric and a direction."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from evolve.population.candidate import Candidate


@dataclass(frozen=True, slots=True)
class Objective:
    """An Objective names a metric, and says whether a low or a high value is better."""

    metric: str
    direction: Literal["min", "max"] = "min"

    def as_loss(self, value: float) -> float:
        """Turn a value of the metric into one of which less is always better."""
        return value if self.direction == "min" else -value

    def loss(self, candidate: Candidate) -> float:
        """Return a scored candidate's value of the metric, negated if higher values are better."""
        return self.as_loss(candidate.evaluation.metrics[self.metric])


class Rank(NamedTuple):
    """A Rank is a sort key for candidates, of which lower is better.

    Candidates that passed every layer come first, and those stopped earliest come last. Among those
    that got equally far, and have the same precedence, the lower loss wins.
    """

    tier: float
    loss: float
    tie_breaker: float = 0.0

    def worsened(self, fraction: float) -> "Rank":
        """Return a copy of this rank with the loss raised by `fraction` of its magnitude.

        For example, 0.1 turns a loss of 2.0 into 2.2. A negative fraction lowers the loss.
        """
        return Rank(self.tier, worsen_by(self.loss, fraction), self.tie_breaker)


def worsen_by(loss: float, fraction: float) -> float:
    """Raise a loss by a fraction of its magnitude, which works for negative losses too."""
    return loss + fraction * abs(loss)


@dataclass(frozen=True, slots=True)
class Ranking:
    """A Ranking compares scored candidates by a run's objectives."""

    objectives: tuple[Objective, ...]
    """The search improves the first objective, and the front weighs it against the others."""
    size_metric: str
    """This metric measures a candidate's size. Usually it is the last objective too."""
    size_price: float = 0.0
    """In picking the best, each unit of size counts as this much of the first objective."""
    min_gain: float = 0.0
    """For a place on the front, each added unit of size must gain this fraction of the loss."""
    tie_metric: str | None = None
    """Where the first objective is equal, this metric decides, in the same direction."""

    @property
    def goal(self) -> Objective:
        """Return the objective that the search improves."""
        return self.objectives[0]

    def size(self, candidate: Candidate) -> float:
        """Return the candidate's size, such as its number of nodes or lines."""
        return candidate.evaluation.metrics[self.size_metric]

    def rank(self, candidate: Candidate) -> Rank:
        """Rank a candidate by its loss on the first objective, with no charge for its size.

        The loss is raised by the candidate's `handicap`, a fraction for being hard to read.
        """
        loss = worsen_by(self.objectives[0].loss(candidate), candidate.handicap)
        return self._rank_at(candidate, loss)

    def overall_rank(self, candidate: Candidate) -> Rank:
        """Rank a candidate among all sizes, by its loss plus `size_price` times its size."""
        loss = self.objectives[0].loss(candidate) + self.size_price * self.size(candidate)
        return self._rank_at(candidate, loss)

    def best_of(self, candidates: Iterable[Candidate]) -> Candidate:
        """Return the candidate with the lowest overall rank, and of equals the first."""
        return min(candidates, key=self.overall_rank)

    def outdoes(self, candidate: Candidate, other: Candidate, fraction: float = 0.0) -> bool:
        """Return whether `candidate` beats `other` by more than `fraction` of the latter's loss.

        It must also rank ahead when both handicaps are ignored, so that it never wins only by being
        easier to read.
        """
        if not self.rank(candidate) < self.rank(other).worsened(-fraction):
            return False
        return self._plain_rank(candidate) < self._plain_rank(other)

    def _plain_rank(self, candidate: Candidate) -> Rank:
        return self._rank_at(candidate, self.goal.loss(candidate))

    def _rank_at(self, candidate: Candidate, loss: float) -> Rank:
        evaluation = candidate.evaluation
        if self.tie_metric is None:
            return Rank(evaluation.tier, loss)
        tie_breaker = self.goal.as_loss(evaluation.metrics.get(self.tie_metric, 0.0))
        return Rank(evaluation.tier, loss, tie_breaker)
