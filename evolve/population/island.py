"""An island is a small population that evolves apart from the others."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from evolve.population.candidate import Candidate, Niche
from evolve.population.ranking import Rank, Ranking

CELLS_PER_SIZE = 3
"""An island keeps this many niches for each size."""
SLACK = 0.04
"""A candidate may trail a smaller one by this fraction of its loss, as a stepping stone."""
_SMALL_PARENTS = 0.6
"""This share of mutants gets a parent that is chosen for being small rather than good."""


class Threshold(NamedTuple):
    """A Threshold says what a candidate must beat in order to enter an island.

    The candidate must rank ahead of `rival` after the rival's loss is raised by the fraction
    `slack`.
    """

    rival: Candidate
    slack: float


class _Seat(NamedTuple):
    """A _Seat holds an island's member with its size and rank, so that these are computed once."""

    size: float
    rank: Rank
    member: Candidate


@dataclass
class Island:
    """An Island is a small population that keeps the best candidate for each size and niche.

    A niche groups similar candidates, such as formulas of the same variables. A candidate that is
    much worse than a member of its size or smaller is not kept.
    """

    ranking: Ranking
    stalled: int = 0
    """This many batches have passed since its best loss last made progress."""
    record: float | None = None
    """This was its best loss when it last made progress."""
    _seats: list[_Seat] = field(default_factory=list)

    @classmethod
    def of(cls, settlers: Iterable[Candidate], ranking: Ranking) -> "Island":
        """Start an island by offering it each of the candidates `settlers` in order."""
        island = cls(ranking)
        for candidate in settlers:
            island.offer(candidate)
        return island

    @classmethod
    def holding(cls, members: Iterable[Candidate], ranking: Ranking) -> "Island":
        """Make an island of exactly these members, which must be sorted by size, then rank."""
        island = cls(ranking)
        island._seats = [island._seat(member) for member in members]
        return island

    def copy(self) -> "Island":
        """Return an island of the same members, which a worker may change."""
        return Island(self.ranking, _seats=list(self._seats))

    @property
    def members(self) -> list[Candidate]:
        """Return the members in order of size, and then of rank."""
        return [seat.member for seat in self._seats]

    @property
    def best(self) -> Candidate:
        """Return the member with the lowest overall rank."""
        return self.ranking.best_of(self.members)

    def draw_parent(self, rng: random.Random) -> Candidate:
        """Choose a member to mutate: usually the smaller of two at random, else the best of three.

        Small candidates are quick to try, and the large ones grow from them.
        """
        if rng.random() < _SMALL_PARENTS:
            return min(rng.choices(self._seats, k=2), key=lambda seat: seat.size).member
        return self.ranking.best_of(seat.member for seat in rng.choices(self._seats, k=3))

    def admission_threshold(self, size: float, niche: Niche) -> Threshold | None:
        """Return what a newcomer of that size and niche must beat, if there is any rival."""
        same_size = [seat for seat in self._seats if seat.size == size]
        in_cell = [seat for seat in same_size if seat.member.niche == niche]
        rivals = [(seat, 0.0) for seat in in_cell or same_size[CELLS_PER_SIZE - 1 :]]
        if no_larger := [seat for seat in self._seats if seat.size <= size]:
            rivals.append((min(no_larger, key=lambda seat: seat.rank), SLACK))
        if not rivals:
            return None
        hardest, slack = min(rivals, key=lambda rival: rival[0].rank.worsened(rival[1]))
        return Threshold(hardest.member, slack)

    def admits(self, candidate: Candidate, margin: float = 0.0) -> bool:
        """Return whether `candidate` would enter even if worse by the fraction `margin`."""
        if not candidate.scored:
            return False
        size, rank, _ = self._seat(candidate)
        if self.knows(candidate.fingerprint, size):
            return False
        if (threshold := self.admission_threshold(size, candidate.niche)) is None:
            return True
        return rank.worsened(margin) < self.ranking.rank(threshold.rival).worsened(threshold.slack)

    def would_lead(self, candidate: Candidate) -> bool:
        """Return whether `candidate` is unbeaten among the members of its size or smaller."""
        size = self.ranking.size(candidate)
        no_larger = (seat.member for seat in reversed(self._seats) if seat.size <= size)
        return not any(self.ranking.outdoes(member, candidate) for member in no_larger)

    def knows(self, fingerprint: str, size: float) -> bool:
        """Return whether a member has that fingerprint and is no larger."""
        return any(s.member.fingerprint == fingerprint and s.size <= size for s in self._seats)

    def offer(self, candidate: Candidate) -> bool:
        """Add `candidate` if the island admits it, and return whether it did.

        Members that the newcomer displaces, or leaves too far behind, are dropped.
        """
        if not self.admits(candidate):
            return False
        others = [s for s in self._seats if s.member.fingerprint != candidate.fingerprint]
        contenders = sorted([*others, self._seat(candidate)], key=lambda s: (s.size, s.rank))
        self._seats = []
        lead = contenders[0].rank
        cells: dict[float, set[Niche]] = {}
        for seat in contenders:
            taken = cells.setdefault(seat.size, set())
            if seat.member.niche in taken or len(taken) == CELLS_PER_SIZE:
                continue
            if not self._seats or seat.rank < lead:
                lead = seat.rank
            elif not seat.rank < lead.worsened(SLACK):
                continue
            taken.add(seat.member.niche)
            self._seats.append(seat)
        return True

    def _seat(self, candidate: Candidate) -> _Seat:
        return _Seat(self.ranking.size(candidate), self.ranking.rank(candidate), candidate)


class HillClimb(Island):
    """A HillClimb is an island of one candidate, which gives way only to a better overall rank."""

    def admission_threshold(self, size: float, niche: Niche) -> Threshold:
        """Return the one member as the rival of every newcomer."""
        return Threshold(self.best, SLACK)

    def admits(self, candidate: Candidate, margin: float = 0.0) -> bool:
        """Return whether `candidate` beats the member even if worse by the fraction `margin`."""
        rank = self.ranking.overall_rank
        return candidate.scored and rank(candidate).worsened(margin) < rank(self.best)

    def offer(self, candidate: Candidate) -> bool:
        """Replace the one member by `candidate` if that is better, and return whether it was."""
        if admitted := self.admits(candidate):
            self._seats = [self._seat(candidate)]
        return admitted
