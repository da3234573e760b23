"""The trade-off between size and loss."""

from collections.abc import Iterable

from evolve.population.candidate import Candidate


def front_of(candidates: Iterable[Candidate], min_gain: float) -> list[Candidate]:
    """Those that beat every smaller one, smallest first. Of equals, the earlier stays."""
    scored = [c for c in candidates if c.verdict.loss is not None and not c.unvetted]
    eligible = [c for c in scored if c.verdict.status == "ok"] or scored
    front: list[Candidate] = []
    for candidate in sorted(eligible, key=lambda c: (c.size, c.rank)):
        added = candidate.size - front[-1].size if front else 0
        if not front or candidate.outdoes(front[-1], 1 - (1 - min_gain) ** added):
            front.append(candidate)
    return front
