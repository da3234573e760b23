"""How well data supports a formula: the length of the two together, in nats. Shorter is better."""

import math
from dataclasses import dataclass

from evolve_evaluator.formula.algebra.plain_numbers import number_cost
from evolve_evaluator.formula.syntax.tree import Expr, constants, size

NODE_COST = 3.0
"""A node is one choice among about twenty."""
_PLAIN = 2.5
"""A number that costs less is likely to be what a fit has come near."""
_MOST_ODD = 4


@dataclass(frozen=True)
class Evidence:
    """For a loss that is a mean of squared errors."""

    rows: int
    exact: float
    """A loss up to this is no more than the rounding of the data."""
    floor: float
    """Below this, differences in the loss mean nothing."""

    @property
    def min_gain(self) -> float:
        """The fraction of the loss that pays for a node."""
        return -math.expm1(-2 * NODE_COST / self.rows)

    def handicap(self, nats: float) -> float:
        """The fraction of the loss that is worth so much."""
        return math.expm1(min(2 * nats / self.rows, 100.0))

    def misfit(self, loss: float) -> float:
        return self.rows / 2 * math.log(loss + self.floor)

    def length(self, tree: Expr, loss: float) -> float:
        return self.misfit(loss) + NODE_COST * size(tree) + numbers_cost(tree)


def numbers_cost(tree: Expr) -> float:
    return sum(map(number_cost, constants(tree)))


def hoped_cost(tree: Expr) -> float:
    """The same for numbers that still have all the digits of their fit, once they are rounded."""
    return sum(number_cost(float(f"{x:.{3 if _is_odd(x) else 2}g}")) for x in constants(tree))


def is_empirical(tree: Expr) -> bool:
    """Whether it has so many odd numbers that it is rather a curve through the data than a law."""
    return sum(map(_is_odd, constants(tree))) > _MOST_ODD


def _is_odd(number: float) -> bool:
    return number_cost(float(f"{number:.2g}")) > _PLAIN
