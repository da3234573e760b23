"""How much work a formula gets depends on what a call of the problem's loss costs."""

import logging
from dataclasses import dataclass

log = logging.getLogger(__name__)

_SLOW_SECONDS = 0.005
"""A loss that takes less than this needs neither thrift nor a warning."""
_FEW_CALLS = 3000
"""Fitting without gradients takes dozens of calls a formula, so fewer leave no room to search."""
_CALLS_PER_FORMULA = 20


@dataclass(frozen=True)
class Effort:
    """An Effort says how much work a run can afford to put into each formula."""

    frugal: bool = False
    """If set, there is no fitting, pruning or rounding, as those call the loss many times."""
    seed_loss: float | None = None
    """This is the first seed's loss, from which a formula's gain is measured."""


def must_be_frugal(loss_seconds: float, seconds: float | None, workers: int) -> bool:
    """Return whether the run has too little time to fit constants, and warn if the loss is slow.

    One call of the loss takes `loss_seconds`, and `seconds` is the run's time limit. Without a time
    limit the answer is False, so that the results do not depend on the machine's speed.
    """
    if loss_seconds < _SLOW_SECONDS:
        return False
    cost = f"One call of the loss takes {loss_seconds:.2g} s"
    if seconds is None:
        if loss_seconds * _CALLS_PER_FORMULA > 1:
            log.warning(
                "%s, and fitting a formula's constants takes dozens. To do without: "
                "--set search.fitting=false --set search.tidying=false",
                cost,
            )
        return False
    calls = seconds * workers / loss_seconds
    if calls < _FEW_CALLS:
        log.warning(
            "%s, so this run can afford about %d calls: too few to fit constants, which are "
            "scored as they are proposed. Fitting needs --time %.0fs, or more workers.",
            *(cost, calls, 1.1 * _FEW_CALLS * loss_seconds / workers),
        )
    return calls < _FEW_CALLS
