"""A race decides from turns of noisy evaluations whether a challenger beats the best.

It is Wald's sequential probability ratio test on the gains of the rounds, between no gain and
one of half an evaluation's standard deviation. A smaller one would take too many rounds to show.
"""

import math
import statistics
from dataclasses import dataclass, field

from evolve.population.gain import t_quantile

_LEAST_GAIN = 0.5 / math.sqrt(2)
"""This is the gain to detect, in standard deviations of the difference of two evaluations."""
_MISSED_GAINS = 0.2
"""A gain of just that size loses its race this often."""
_NEGLIGIBLE = 0.001
"""A gain of under this share of the best's value is not worth more rounds to show."""
_LEAST_ROUNDS = 2
_PRIOR_ROUNDS = 3
"""What was known of the noise before a race counts as this many of its rounds."""


@dataclass
class Race:
    """A Race collects a challenger's gains over the best, one for each round."""

    prior_spread: float
    """Before the race, a round's gain was expected to have this standard deviation."""
    scale: float
    """This is the size of the best's value."""
    false_wins: float
    """A challenger that is no better may win this often."""
    gains: list[float] = field(default_factory=list)

    @property
    def is_over(self) -> bool:
        """Return whether the difference is clear, or too small to matter."""
        if len(self.gains) < _LEAST_ROUNDS:
            return False
        rounds, spread = len(self.gains), self._spread
        least = _LEAST_GAIN * spread
        evidence = rounds * least * (self.gain - least / 2) / spread**2
        if self.is_won:
            return evidence >= math.log((1 - _MISSED_GAINS) / self.false_wins)
        is_negligible = self.gain + self.margin < _NEGLIGIBLE * self.scale and self.gain <= 0
        return is_negligible or evidence <= math.log(_MISSED_GAINS / (1 - self.false_wins))

    @property
    def is_won(self) -> bool:
        """Return whether the challenger is ahead by more than chance explains."""
        return len(self.gains) >= _LEAST_ROUNDS and self.gain > self.margin

    @property
    def gain(self) -> float:
        """Return the challenger's mean gain."""
        return statistics.fmean(self.gains)

    @property
    def margin(self) -> float:
        """Return by how much chance alone could move the mean gain."""
        degrees_of_freedom = _PRIOR_ROUNDS + len(self.gains) - 1
        quantile = t_quantile(1 - self.false_wins / 2, degrees_of_freedom)
        return quantile * self._spread / math.sqrt(len(self.gains))

    @property
    def _spread(self) -> float:
        """Return the standard deviation of a round's gain, from this race and from before it."""
        mean = self.gain
        squares = _PRIOR_ROUNDS * self.prior_spread**2 + sum((x - mean) ** 2 for x in self.gains)
        return math.sqrt(squares / (_PRIOR_ROUNDS + len(self.gains) - 1))
