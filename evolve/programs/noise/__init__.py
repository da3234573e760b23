"""These modules keep luck out of a run's result.

`chance` tells how much evidence it takes to trust a score, and `means` sums up repeated
evaluations. A `race` decides whether a challenger beats the best. `retries` tell a passing failure
from a lasting one, and `turns` keep timed evaluations from disturbing each other.
"""
