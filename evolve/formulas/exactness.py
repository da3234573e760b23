"""Once a formula fits a table exactly, the search only looks for a simpler one, and then stops."""

from evolve.population.archive import Archive
from evolve.population.ranking import Rank
from evolve.store.records import Progress

_CANDIDATES_A_NODE = 20
_CALLS = 6
"""Either this many calls, or that many candidates for each node, may look for a simpler formula."""


def review_exactness(exact_loss: float, archive: Archive, progress: Progress) -> None:
    """If the best formula's loss is at most `exact_loss`, turn the search to making it simpler."""
    best, ranking = archive.best, archive.ranking
    archive.greedy = is_exact = ranking.rank(best) <= Rank(0, exact_loss)
    if not is_exact:
        progress.review_notes = {}
        return
    size = ranking.size(best)
    # A larger formula could gain only rounding errors.
    archive.front = [each for each in archive.front if ranking.size(each) <= size]
    since = progress.review_notes
    if not since or size < since["size"]:
        now = {"size": size, "candidates": progress.candidates, "calls": progress.calls}
        progress.review_notes = now
    elif progress.may_end_early and (
        progress.candidates >= since["candidates"] + _CANDIDATES_A_NODE * size
        or progress.calls >= since["calls"] + _CALLS
    ):
        progress.early_end = "an exact formula"
