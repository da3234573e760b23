"""The cascade's weights and limits, and the ways in which a candidate can leave it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

LAYERS = 4
Status: TypeAlias = Literal["ok", "penalized", "rejected"]
"""A candidate passed every layer, was stopped by a limit but has a score, or has none."""


@dataclass(frozen=True)
class Rules:
    """These rules define a formula's loss, L = alpha·L1 + beta·L2 + gamma·nodes, and its limits."""

    max_nodes: int = 40
    alpha: float = 0.5
    beta: float = 0.5
    gamma: float = 1e-4
    screening_limit: float | None = None
    """A higher screening loss rejects the formula."""
    training_limit: float | None = None
    """A higher L1 skips layer 4, and `penalty` stands in for L2."""
    penalty: float = 10.0
    min_gain: float = 0.0
    """The fraction of the loss that each added node must gain for a place on the front."""

    def weighted(self, train_loss: float, generalization_loss: float) -> float:
        """Return alpha·L1 + beta·L2, which is the loss without the price of the nodes."""
        return self.alpha * train_loss + self.beta * generalization_loss
