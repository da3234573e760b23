"""Who survives, and who becomes a parent."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from evolve_evaluator.cascade import Verdict

Rank: TypeAlias = tuple[bool, float]
"""Lower is better: whether the formula was penalized, then a loss."""

CELLS_PER_SIZE = 3
"""How many sets of variables an island keeps for each size of formula."""
SLACK = 0.04
"""A formula may trail a smaller one by this fraction of its loss, as a stepping stone."""
MIGRATION_INTERVAL = 10
"""In an island's batches, as is `PATIENCE`."""
PATIENCE = 10
PROGRESS = 0.02
"""An island has stalled while its best loss falls by less than this fraction."""
_SMALL_PARENTS = 0.6
"""How often a parent is chosen for being small rather than for being good."""


@dataclass(frozen=True, slots=True)
class Candidate:
    id: int
    """Negative until the store gives it its number."""
    verdict: Verdict
    origin: str
    """`seed`, `mutation`, `polish`, `rescore`, or a model's name."""
    parents: tuple[int, ...] = ()
    variables: frozenset[str] = frozenset()
    fingerprint: str = ""
    weighted_loss: float | None = None
    """alpha·L1 + beta·L2, which the front sets against size."""
    change: float | None = None
    """Of the weighted loss, against the first parent's."""
    call_id: int | None = None
    proposal: str | None = None
    """The formula as the model wrote it."""
    idea: str | None = None
    """What the model said of it."""

    @property
    def nodes(self) -> int:
        assert self.verdict.nodes is not None
        return self.verdict.nodes

    @property
    def rank(self) -> Rank:
        """Among formulas of one size."""
        assert self.weighted_loss is not None
        return self.verdict.status != "ok", self.weighted_loss

    @property
    def overall_rank(self) -> Rank:
        """With the price of its size."""
        assert self.verdict.loss is not None
        return self.verdict.status != "ok", self.verdict.loss


def loosened(loss: float, fraction: float) -> float:
    """`loss`, made worse by a fraction of its magnitude. Losses may be negative."""
    return loss + fraction * abs(loss)


def front_of(candidates: Iterable[Candidate], min_gain: float) -> list[Candidate]:
    """Those that beat every smaller one, smallest first. Of equals, the earlier stays."""
    scored = [c for c in candidates if c.verdict.loss is not None]
    eligible = [c for c in scored if c.verdict.status == "ok"] or scored
    front: list[Candidate] = []
    for candidate in sorted(eligible, key=lambda c: (c.nodes, c.rank)):
        added = candidate.nodes - front[-1].nodes if front else 0
        if not front or candidate.rank < _trailing(front[-1], (1 - min_gain) ** added - 1):
            front.append(candidate)
    return front


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda c: c.overall_rank)


@dataclass
class Island:
    """MAP-Elites: the best formula for each size and set of variables, within bounds."""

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

    def bar(self, nodes: int, variables: frozenset[str]) -> tuple[Candidate, float] | None:
        """The member that a newcomer must match, and the fraction by which it may trail it."""
        same_size = [m for m in self.members if m.nodes == nodes]
        in_cell = [m for m in same_size if m.variables == variables]
        bars = [(m, 0.0) for m in in_cell or same_size[CELLS_PER_SIZE - 1 :]]
        if smaller := [m for m in self.members if m.nodes <= nodes]:
            bars.append((min(smaller, key=lambda m: m.rank), SLACK))
        return min(bars, key=lambda bar: _trailing(*bar), default=None)

    def admits(self, candidate: Candidate, margin: float = 0.0) -> bool:
        """Whether `candidate` would enter even with a loss worse by the fraction `margin`."""
        if candidate.verdict.loss is None or self.knows(candidate.fingerprint, candidate.nodes):
            return False
        bar = self.bar(candidate.nodes, candidate.variables)
        return bar is None or _trailing(candidate, margin) < _trailing(*bar)

    def knows(self, fingerprint: str, nodes: int) -> bool:
        """Whether a member acts the same and is no larger."""
        return any(m.fingerprint == fingerprint and m.nodes <= nodes for m in self.members)

    def offer(self, candidate: Candidate) -> bool:
        """Take `candidate` in if it earns a place, and drop those that then have none."""
        if not self.admits(candidate):
            return False
        pool = [m for m in self.members if m.fingerprint != candidate.fingerprint]
        self.members = []
        leader = None
        cells: dict[int, set[frozenset[str]]] = {}
        for member in sorted([*pool, candidate], key=lambda m: (m.nodes, m.rank)):
            taken = cells.setdefault(member.nodes, set())
            if member.variables in taken or len(taken) == CELLS_PER_SIZE:
                continue
            if leader is None or member.rank < leader.rank:
                leader = member
            elif not member.rank < _trailing(leader, SLACK):
                continue
            taken.add(member.variables)
            self.members.append(member)
        return True

    def parent(self, rng: random.Random) -> Candidate:
        """By tournament. Small formulas are quick to try, and the large ones grow from them."""
        if rng.random() < _SMALL_PARENTS:
            return min(rng.choices(self.members, k=2), key=lambda m: m.nodes)
        return best_of(rng.choices(self.members, k=3))


class Climb(Island):
    """An island of one formula, which gives way only to a lower loss L."""

    def bar(self, nodes: int, variables: frozenset[str]) -> tuple[Candidate, float]:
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


def _trailing(candidate: Candidate, fraction: float) -> Rank:
    penalized, loss = candidate.rank
    return penalized, loosened(loss, fraction)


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

    def end_batch(self, index: int, batch: int) -> None:
        """Migration and restarts. They change only this island, which has no batch under way."""
        island = self.islands[index]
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
