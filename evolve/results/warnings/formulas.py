"""This module warns of a best formula that owes its place to luck, or fits only the seen data."""

from collections.abc import Iterator

from evolve.formulas.summary import FormulaSummary
from evolve.results.records import Record
from evolve.results.warnings.unseen import Change, vanishes

_NOTABLE_GAIN = 0.05
"""A smaller share of the seed's loss is often missed by a few test rows, and claims little."""


def formula_warnings(
    best: Record, seed: Record, summary: FormulaSummary, was_tested: bool
) -> Iterator[str]:
    """Yield the warnings about a best formula that is not the seed.

    `was_tested` says whether the best has been run on the test data yet.
    """
    if summary.noisy:
        yield (
            "The loss is not repeatable, so luck had a part in which formula won. To forbid that, "
            "give its random numbers a fixed seed for each split, as in np.random.default_rng(0)."
        )
    if seed.test_loss is None or not was_tested:
        return
    advice = (
        "Give the search more varied data, or allow only shorter formulas, as with "
        f"cascade.max_nodes = {max(1, (best.nodes or 0) // 2)}."
    )
    if best.test_loss is None:
        yield f"The best formula fails on the test data, and so has no test loss. {advice}"
        return
    seen = Change(weighted_loss(seed, summary), weighted_loss(best, summary))
    if seen.gain <= max(_NOTABLE_GAIN * abs(seen.before), summary.exact_loss or 0.0):
        return
    if vanishes(seen, unseen := Change(seed.test_loss, best.test_loss)):
        scale = (100, "%") if summary.percent else (1, "")
        yield (
            f"The gain vanishes on the test data: the loss went {seen.show(*scale)} in the search, "
            f"but {unseen.show(*scale)} there. {advice}"
        )


def weighted_loss(record: Record, summary: FormulaSummary) -> float:
    """Return a formula's weighted training and generalization loss, with no charge for size."""
    return summary.rules.weighted(record.train_loss or 0.0, record.generalization_loss or 0.0)
