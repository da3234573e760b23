"""These functions find the candidates that are worth showing to a model, or making a parent."""

import itertools
import random
from collections.abc import Iterable, Sequence

from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Niche
from evolve.population.ranking import Rank, Ranking
from evolve.population.request import Attempt

_FRESH_CALLS = 3
"""Errors from calls before the last few are stale."""
_CLOSE, _CLOSE_IN_GAIN = 0.5, 0.05
"""A rival trails the best by less than these shares of its loss, and of its gain over the seeds."""
_ALIKE = 0.01
"""Losses within this share of each other nearly always stem from one idea in other words."""
_WORTH_SHORTENING = 8
"""No model is asked to shorten a candidate below this size."""


def close_rivals(archive: Archive, attempts: Iterable[Attempt]) -> list[Candidate]:
    """Return candidates that are nearly as good as the best but take another approach, best first.

    They come from the archive and from the models' `attempts`, with at most one for each niche. A
    candidate is left out if its loss is almost that of the best, or of a rival already chosen.
    """
    if not archive.front:
        return []
    best, rank = archive.best, archive.ranking.rank
    lead = rank(best)
    gain = rank(archive.ranking.best_of(archive.seeds)).loss - lead.loss
    gap = min(_CLOSE * abs(lead.loss), _CLOSE_IN_GAIN * max(gain, 0.0))
    limit = Rank(lead.tier, lead.loss + gap)
    proposed = [each.polished or each.candidate for each in attempts]
    close = [
        each
        for each in (*archive.survivors.values(), *proposed)
        if each.scored and rank(each) <= limit and (each.niche != best.niche or rank(each) < lead)
    ]
    margin = _ALIKE * min(abs(lead.loss), gain)
    rivals: list[Candidate] = []
    for candidate in _best_of_each_niche(close, archive.ranking):
        if all(abs(rank(candidate).loss - rank(other).loss) > margin for other in (best, *rivals)):
            rivals.append(candidate)
    return rivals


def worth_shortening(archive: Archive, rng: random.Random) -> Candidate | None:
    """Pick a large member of the front for a model to simplify, or return None if none suits.

    Only members at least as large as the best are drawn. The more a member improves on the next
    smaller one, the likelier it is to be picked.
    """
    ranking = archive.ranking
    smallest = max(ranking.size(archive.best), _WORTH_SHORTENING)
    gains = relative_gains(archive.front, ranking)
    large = [each for each in archive.front[1:] if ranking.size(each) >= smallest]
    weights = [gains[each.id] ** 2 for each in large]
    return rng.choices(large, weights)[0] if any(weights) else None


def relative_gains(front: Sequence[Candidate], ranking: Ranking) -> dict[int, float]:
    """Return how much each member of the front improves on the next smaller member, by id.

    The gain is a fraction of that smaller member's loss. The smallest member has no entry.
    """
    gains = {}
    for smaller, larger in itertools.pairwise(front):
        before, after = ranking.rank(smaller).loss, ranking.rank(larger).loss
        gains[larger.id] = (before - after) / (abs(before) or 1)
    return gains


def split_by_age(
    attempts: Sequence[Attempt], ranking: Ranking
) -> tuple[tuple[Attempt, ...], tuple[Attempt, ...]]:
    """Split the models' attempts into recent ones and older ones, for a prompt to show.

    The first tuple has every attempt of the last few calls, newest call first. The second has the
    best scored attempt of each niche from the calls before those.
    """
    calls = list(dict.fromkeys(each.candidate.call_id for each in reversed(attempts)))
    latest = [a for call in calls[:_FRESH_CALLS] for a in attempts if a.candidate.call_id == call]
    older = {
        each.candidate.id: each
        for each in attempts
        if each.candidate.call_id in calls[_FRESH_CALLS:] and each.candidate.scored
    }
    kept = _best_of_each_niche([each.candidate for each in older.values()], ranking)
    return tuple(latest), tuple(older[candidate.id] for candidate in kept)


def _best_of_each_niche(candidates: Iterable[Candidate], ranking: Ranking) -> list[Candidate]:
    by_niche: dict[Niche, Candidate] = {}
    for candidate in sorted(candidates, key=ranking.overall_rank):
        by_niche.setdefault(candidate.niche, candidate)
    return list(by_niche.values())
