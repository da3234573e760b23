"""The front is the Pareto set: the candidates that no other matches on every objective."""

from collections.abc import Iterable

from evolve.population.candidate import Candidate
from evolve.population.ranking import Ranking


def front_of(candidates: Iterable[Candidate], ranking: Ranking) -> list[Candidate]:
    """Return the front, smallest first. Of equal candidates the earlier stays.

    A penalized candidate has a place only while none has passed every layer.
    """
    scored = [each for each in candidates if each.scored and not each.unvetted]
    eligible = [each for each in scored if each.evaluation.status == "ok"] or scored
    # In this order, a candidate can be dominated only by one that comes before it.
    eligible.sort(key=lambda each: (_side_losses(each, ranking), ranking.rank(each)))
    front: list[Candidate] = []
    for candidate in eligible:
        if not any(_dominates(member, candidate, ranking) for member in reversed(front)):
            front.append(candidate)
    return front


def _side_losses(candidate: Candidate, ranking: Ranking) -> list[float]:
    """Return its losses on all objectives but the first, starting with its size."""
    return [objective.loss(candidate) for objective in reversed(ranking.objectives[1:])]


def _dominates(member: Candidate, candidate: Candidate, ranking: Ranking) -> bool:
    """Return whether `candidate` gains too little on the goal, and nothing on another objective."""
    if any(each.loss(candidate) < each.loss(member) for each in ranking.objectives[1:]):
        return False
    added_size = ranking.size(candidate) - ranking.size(member)
    required_gain = 1 - (1 - ranking.min_gain) ** max(added_size, 0)
    return not ranking.outdoes(candidate, member, required_gain)
