"""Who survives: the islands, and the population that they make up."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from evolve.population.candidate import Candidate, Niche, best_of, loosened, trailing
from evolve.population.front import front_of

CELLS_PER_SIZE = 3
"""How many niches an island keeps for each size."""
SLACK = 0.04
"""A candidate may trail a smaller one by this fraction of its loss, as a stepping stone."""
MIGRATION_INTERVAL = 10
"""In an island's batches, as is `PATIENCE`."""
PATIENCE = 10
PROGRESS = 0.02
"""An island has stalled while its best loss falls by less than this fraction."""


@dataclass
class Island:
    """MAP-Elites: the best candidate for each size and niche, within bounds."""

    members: list[Candidate] = field(default_factory=list)
    """In order of size, then rank."""
    stalled: int = 0
    """Batches since the best loss last made progress."""
    record: float | None = None
    """The best loss at that time."""

    @classmethod
    def of(cls, settlers: Iterable[Candidate]) -> "Island":
        island = cls()
        for candidate in settlers:
            island.offer(candidate)
        return island

    def bar(self, size: int, niche: Niche) -> tuple[Candidate, float] | None:
        """The member that a newcomer must match, and the fraction by which it may trail it."""
        same_size = [m for m in self.members if m.size == size]
        in_cell = [m for m in same_size if m.niche == niche]
        bars = [(m, 0.0) for m in in_cell or same_size[CELLS_PER_SIZE - 1 :]]
        if smaller := [m for m in self.members if m.size <= size]:
            bars.append((min(smaller, key=lambda m: m.rank), SLACK))
        return min(bars, key=lambda bar: trailing(*bar), default=None)

    def admits(self, candidate: Candidate, margin: float = 0.0) -> bool:
        """Whether `candidate` would enter even with a loss worse by the fraction `margin`."""
        if candidate.verdict.loss is None or self.knows(candidate.fingerprint, candidate.size):
            return False
        bar = self.bar(candidate.size, candidate.niche)
        return bar is None or trailing(candidate, margin) < trailing(*bar)

    def would_lead(self, candidate: Candidate) -> bool:
        """Whether no member is better and as small."""
        return not any(m.size <= candidate.size and m.outdoes(candidate) for m in self.members)

    def knows(self, fingerprint: str, size: int) -> bool:
        """Whether a member acts the same and is no larger."""
        return any(m.fingerprint == fingerprint and m.size <= size for m in self.members)

    def offer(self, candidate: Candidate) -> bool:
        """Take `candidate` in if it earns a place, and drop those that then have none."""
        if not self.admits(candidate):
            return False
        pool = [m for m in self.members if m.fingerprint != candidate.fingerprint]
        self.members = []
        leader = None
        cells: dict[int, set[Niche]] = {}
        for member in sorted([*pool, candidate], key=lambda m: (m.size, m.rank)):
            taken = cells.setdefault(member.size, set())
            if member.niche in taken or len(taken) == CELLS_PER_SIZE:
                continue
            if leader is None or member.rank < leader.rank:
                leader = member
            elif not member.rank < trailing(leader, SLACK):
                continue
            taken.add(member.niche)
            self.members.append(member)
        return True


class HillClimb(Island):
    """An island of one candidate, which gives way only to a lower loss L."""

    def bar(self, size: int, niche: Niche) -> tuple[Candidate, float]:
        return self.members[0], SLACK

    def admits(self, candidate: Candidate, margin: float = 0.0) -> bool:
        if candidate.verdict.loss is None:
            return False
        penalized, loss = candidate.overall_rank
        return (penalized, loosened(loss, margin)) < self.members[0].overall_rank

    def offer(self, candidate: Candidate) -> bool:
        if admitted := self.admits(candidate):
            self.members = [candidate]
        return admitted


@dataclass
class Population:
    seeds: list[Candidate]
    islands: list[Island]
    front: list[Candidate]
    """The best of all time at each size: the run's result."""
    min_gain: float

    @classmethod
    def from_seeds(cls, seeds: list[Candidate], islands: int, min_gain: float) -> "Population":
        settled = [Island.of(seeds) for _ in range(islands)]
        return cls(seeds, settled, front_of(seeds, min_gain), min_gain)

    @property
    def best(self) -> Candidate:
        return best_of(self.front)

    def note(self, candidates: list[Candidate]) -> None:
        """Let `candidates` compete for the front."""
        self.front = front_of([*self.front, *candidates], self.min_gain)

    def end_batch(self, index: int, batch: int, greedy: bool = False) -> None:
        """Migration and restarts. They change only this island, which has no batch under way.

        Where candidates are too dear to start again, a `greedy` island takes in the best of all.
        """
        island = self.islands[index]
        if greedy:
            island.offer(self.best)
            return
        loss = best_of(island.members).overall_rank[1]
        if island.record is None or loosened(loss, PROGRESS) < island.record:
            island.record, island.stalled = loss, 0
        else:
            island.stalled += 1
        leader = min(self.islands, key=lambda other: best_of(other.members).overall_rank)
        if island.stalled >= PATIENCE and island is not leader:
            self.islands[index] = Island.of(self.seeds)
        elif (batch + 1) % MIGRATION_INTERVAL == 0:
            neighbour = best_of(self.islands[index - 1].members)
            island.offer(neighbour)
