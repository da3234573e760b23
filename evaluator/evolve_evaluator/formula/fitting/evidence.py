"""This module measures how well data supports a formula.

The measure is the length of a description of the two together, in nats. Shorter is better.
"""

import math
from dataclasses import dataclass

from evolve_evaluator.formula.algebra.plain_numbers import number_cost
from evolve_evaluator.formula.syntax.tree import Expr, constants, size

NODE_COST = 3.0
"""A node costs this many nats, since it is one choice among about twenty."""
_PLAIN = 2.5
"""A number counts as plain if stating it takes at most this many nats."""
_MOST_ARBITRARY = 4
_LARGEST_LOG_HANDICAP = 100.0


@dataclass(frozen=True)
class Evidence:
    """Evidence converts between nats and a loss that is a mean of squared errors over `rows`."""

    rows: int
    exact: float
    """A loss up to this is no more than the rounding of the data."""
    floor: float
    """Below this, differences in the loss mean nothing."""

    @property
    def min_gain(self) -> float:
        """Return the fraction of the loss that a node must save to pay for itself."""
        return -math.expm1(-2 * NODE_COST / self.rows)

    def handicap(self, nats: float) -> float:
        """Return the relative rise in the loss that would add `nats` to the description length."""
        return math.expm1(min(2 * nats / self.rows, _LARGEST_LOG_HANDICAP))

    def misfit(self, loss: float) -> float:
        """Return the nats that it takes to describe errors with this loss, up to a constant."""
        return self.rows / 2 * math.log(loss + self.floor)

    def length(self, tree: Expr, loss: float) -> float:
        """Return the nats that it takes to describe the tree's nodes, numbers and errors."""
        return self.misfit(loss) + NODE_COST * size(tree) + numbers_cost(tree)


def numbers_cost(tree: Expr) -> float:
    """Return the nats that it takes to state all the tree's numbers."""
    return sum(map(number_cost, constants(tree)))


def hoped_cost(tree: Expr) -> float:
    """Estimate the `numbers_cost` that a freshly fitted tree will have once it is rounded."""
    return sum(number_cost(_likely_rounding(number)) for number in constants(tree))


def is_empirical(tree: Expr) -> bool:
    """Return whether `tree` has so many arbitrary numbers that it is unlikely to be a true law."""
    arbitrary = [number for number in constants(tree) if _is_arbitrary(number)]
    return len(arbitrary) > _MOST_ARBITRARY


def _likely_rounding(number: float) -> float:
    digits = 3 if _is_arbitrary(number) else 2
    return float(f"{number:.{digits}g}")


def _is_arbitrary(number: float) -> bool:
    """Return whether `number` is not a plain one even when it is rounded to two digits."""
    return number_cost(float(f"{number:.2g}")) > _PLAIN
