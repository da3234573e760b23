"""This module tells whether a gain that the search saw holds on data that it did not see."""

from typing import NamedTuple

from evolve.results.digits import show_apart

_LEAST_SHARE = 0.1
"""A gain has vanished if less than this share of it is left."""


class Change(NamedTuple):
    """A Change has the losses of the start and of the best on the same data."""

    before: float
    after: float

    @property
    def gain(self) -> float:
        """Return by how much the loss fell."""
        return self.before - self.after

    def show(self, factor: float = 1.0, unit: str = "") -> str:
        """Write both losses times `factor`, which is -1 to turn them into scores."""
        before, after = show_apart(factor * self.before, factor * self.after)
        return f"from {before}{unit} to {after}{unit}"


def vanishes(seen: Change, unseen: Change) -> bool:
    """Return whether there is a gain on the seen data, and next to none on the unseen data.

    The two may differ in scale, so what is left must be small as a share of the start's loss too.
    """
    if seen.gain <= 0:
        return False
    least = _LEAST_SHARE * seen.gain
    if abs(unseen.before) < abs(seen.before):
        least *= abs(unseen.before / seen.before)
    return unseen.gain <= least
