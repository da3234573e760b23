"""A gain says by how much one candidate beats another, and how sure that is."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Gain:
    """A Gain is a difference in the first objective, with its 95% interval. Positive is better."""

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> Self:
        """Return a gain that has no uncertainty."""
        return cls(value + 0.0, value + 0.0, value + 0.0)  # Adding zero turns -0.0 into 0.0.

    @classmethod
    def of_pairs(cls, gains: Sequence[float]) -> Self:
        """Return the mean of two or more independent gains, with Student's interval around it."""
        mean = float(statistics.mean(gains))
        standard_error = statistics.stdev(gains) / math.sqrt(len(gains))
        if not standard_error:
            return cls.exact(mean)
        margin = t_quantile((1 + CONFIDENCE) / 2, len(gains) - 1) * standard_error
        return cls(mean, mean - margin, mean + margin)


def t_quantile(probability: float, degrees_of_freedom: float) -> float:
    """Return the value that Student's t stays below with that probability."""
    from scipy.special import stdtrit  # This is slow to import, and few runs need it.

    return float(stdtrit(degrees_of_freedom, probability))
