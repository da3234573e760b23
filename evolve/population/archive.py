"""The archive holds every candidate that is still of use: as a result, or as a parent."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from evolve.population.candidate import Candidate
from evolve.population.front import front_of
from evolve.population.island import Island
from evolve.population.ranking import Rank, Ranking, worsen_by

MIGRATION_INTERVAL = 10
"""After this many of its batches, an island is offered its neighbour's best."""
PATIENCE = 10
"""After this many batches without progress, an island starts again from the seeds."""
PROGRESS = 0.02
"""An island makes progress when its best loss falls by this fraction."""


@dataclass
class Archive:
    """An Archive keeps the candidates that survive in a run.

    They are the Pareto front, the members of the islands, and the best candidate on each case. A
    case is a part of the problem that is scored separately.
    """

    ranking: Ranking
    seeds: list[Candidate]
    """Progress is measured from these. If none has a score, the first that works replaces them."""
    islands: list[Island]
    front: list[Candidate] = field(default_factory=list)
    """This is the run's result: the Pareto set of all that it has found, smallest first."""
    case_leaders: dict[str, Candidate] = field(default_factory=dict)
    """This has the candidate that did best on each case, by the case's name."""
    greedy: bool = False
    """While this is set, no island starts again, and each takes in the best of all."""

    @classmethod
    def from_seeds(cls, seeds: list[Candidate], islands: int, ranking: Ranking) -> "Archive":
        """Start an archive in which each of that many islands has the scored seeds."""
        scored = [seed for seed in seeds if seed.scored]
        archive = cls(
            ranking, scored or seeds[:1], [Island.of(scored, ranking) for _ in range(islands)]
        )
        archive.add(scored)
        return archive

    @property
    def best(self) -> Candidate:
        """Return the member of the front with the lowest overall rank.

        While no candidate has a score, the front is empty and the first seed stands in.
        """
        return self.ranking.best_of(self.front) if self.front else self.seeds[0]

    @property
    def survivors(self) -> dict[int, Candidate]:
        """Return every candidate that is on the front, on an island or best on a case, by id."""
        members = [member for island in self.islands for member in island.members]
        return {each.id: each for each in (*self.front, *members, *self.case_leaders.values())}

    def add(self, candidates: Sequence[Candidate]) -> None:
        """Update the front, and the best candidate on each case, with these candidates."""
        self.front = front_of([*self.front, *candidates], self.ranking)
        for candidate in candidates:
            if not candidate.scored:
                continue
            for case, value in candidate.evaluation.cases.items():
                if value is None:
                    continue
                leader = self.case_leaders.get(case)
                if leader is None or self._on_case(candidate, case) < self._on_case(leader, case):
                    self.case_leaders[case] = candidate

    def revise(self, fresh: Candidate) -> None:
        """Put a candidate that was evaluated anew in the place of the one with its id."""

        def revised(each: Candidate) -> Candidate:
            return replace(each, evaluation=fresh.evaluation) if each.id == fresh.id else each

        ranking = self.ranking
        self.seeds = list(map(revised, self.seeds))
        self.front = front_of(map(revised, self.front), ranking)
        for index, island in enumerate(self.islands):
            members = map(revised, island.members)
            in_order = sorted(members, key=lambda each: (ranking.size(each), ranking.rank(each)))
            self.islands[index] = replace(
                Island.holding(in_order, ranking), stalled=island.stalled, record=island.record
            )
        leaders = {each.id: revised(each) for each in self.case_leaders.values()}
        self.case_leaders = {}
        self.add(list(leaders.values()))

    def settle(self, candidates: Iterable[Candidate], island: int) -> list[Candidate]:
        """Offer the candidates to an island, and return those that entered it and are new.

        A candidate is not new if a member of any island already had its fingerprint.
        """
        known = {member.fingerprint for each in self.islands for member in each.members}
        entered = [each for each in candidates if self.islands[island].offer(each)]
        if self.front and not self.seeds[0].scored:
            self.seeds = [self.best]
            for other in self.islands:
                other.offer(self.best)
        return [each for each in entered if each.fingerprint not in known]

    def end_batch(self, index: int, turn: int) -> None:
        """Let island `index` restart or take in a migrant after a batch, if either is due.

        `turn` counts the island's earlier batches. A stalled island restarts from the seeds, unless
        it is the leading one. At regular turns, an island is offered its neighbour's best. If the
        archive is `greedy`, the island is only offered the best of all.

        No other island changes, since the others may have a batch under way.
        """
        island, overall_rank = self.islands[index], self.ranking.overall_rank
        if self.greedy:
            island.offer(self.best)
            return
        loss = overall_rank(island.best).loss
        if island.record is None or worsen_by(loss, PROGRESS) < island.record:
            island.record, island.stalled = loss, 0
        else:
            island.stalled += 1
        if island.stalled >= PATIENCE and island is not self._leading_island():
            self.islands[index] = Island.of(self.seeds, self.ranking)
        elif (turn + 1) % MIGRATION_INTERVAL == 0:
            island.offer(self.islands[index - 1].best)

    def _leading_island(self) -> Island:
        return min(self.islands, key=lambda island: self.ranking.overall_rank(island.best))

    def _on_case(self, candidate: Candidate, case: str) -> Rank:
        value = candidate.evaluation.cases[case]
        assert value is not None
        return Rank(candidate.evaluation.failure_tier, self.ranking.goal.as_loss(value))
