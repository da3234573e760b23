"""The front is the Pareto set: the candidates that no other matches on every objective."""

from collections.abc import Iterable

from evolve.population.candidate import Candidate
from evolve.population.ranking import Ranking


def front_of(candidates: Iterable[Candidate], ranking: Ranking) -> list[Candidate]:
    """Return the Pareto front of the candidates, in order of the last objective.

    In a tie, the earlier one stays. Penalized candidates are considered only if no candidate has
    passed every layer.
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
    """Return a candidate's losses on every objective but the first, starting with the last."""
    return [objective.loss(candidate) for objective in reversed(ranking.objectives[1:])]


def _dominates(member: Candidate, candidate: Candidate, ranking: Ranking) -> bool:
    """Return whether `member` of the front makes `candidate` not worth keeping.

    A candidate is worth keeping if it is better on any objective but the first, such as by being
    smaller. Otherwise it must beat `member` on the first objective, by the fraction
    `ranking.min_gain` for each unit of size that it adds.
    """
    if any(each.loss(candidate) < each.loss(member) for each in ranking.objectives[1:]):
        return False
    added_size = ranking.size(candidate) - ranking.size(member)
    required_gain = 1 - (1 - ranking.min_gain) ** max(added_size, 0)
    return not ranking.outdoes(candidate, member, required_gain)
