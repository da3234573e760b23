"""A dataset makes scenarios ready for scoring, by computing their features and optima once."""

from functools import cached_property
from typing import Any

import numpy as np

from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.numeric.gradients import compiled_values
from evolve_evaluator.formula.numeric.values import evaluate
from evolve_evaluator.radar.allocation import linearize_gap, share_power
from evolve_evaluator.radar.features import feature_rows, offered_features
from evolve_evaluator.radar.methods import Method, Reference
from evolve_evaluator.radar.model import Radar, error_curves, high_snr_scores, objectives
from evolve_evaluator.radar.optimum import optimal_power
from evolve_evaluator.radar.scenarios import Scenarios
from evolve_evaluator.radar.settings import RadarSettings


class Dataset:
    """A Dataset holds scenarios with their features and optima, and scores allocations on them.

    It is also the radar problem's `Sample`, in which the formula's values are the targets' scores.
    """

    def __init__(self, scenarios: Scenarios, settings: RadarSettings) -> None:
        radar = Radar.of(settings)
        self.scenarios = scenarios
        self.budgets = scenarios.budgets
        self.curves = error_curves(radar, scenarios.tracks)
        rows = feature_rows(radar, scenarios.tracks, self.budgets, self.curves)
        self.inputs = Columns(list(offered_features(settings)), rows)
        self._repeat = settings.transform == "repeated"

    @cached_property
    def optimal_power(self) -> Array:
        """Return each target's optimal power p*, in W."""
        return optimal_power(self.curves, self.budgets)

    @cached_property
    def optimum(self) -> Array:
        """Return each scenario's lowest objective F(p*), in m."""
        return self.objectives(self.optimal_power)

    @cached_property
    def single_inputs(self) -> dict[str, Any]:
        """Return the features in single precision."""
        with np.errstate(over="ignore"):
            return {name: values.astype(np.float32) for name, values in self.inputs.items()}

    def scores(self, tree: Expr) -> Array:
        """Return each target's score, or raise a `FormulaError` if one is not finite."""
        scores = compiled_values(tree, self.inputs)
        if np.isfinite(scores).all():
            return scores
        # The slower `evaluate` names the part of the formula that is at fault.
        return evaluate(tree, self.inputs, len(scores))

    def power(self, scores: Array) -> Array:
        """Return the power that each target gets for these scores, in W."""
        return share_power(scores, self.budgets, self._repeat)

    def power_of(self, method: Method) -> Array:
        """Return each target's power in W under `method`, which is a formula or a `Reference`."""
        if method is Reference.OPTIMAL:
            return self.optimal_power
        if method is Reference.HIGH_SNR:
            return self.power(high_snr_scores(self.curves))
        return self.power(self.scores(method))

    def objectives(self, power: Array) -> Array:
        """Return each scenario's objective F(p), in m."""
        return objectives(self.curves, self.budgets.offsets, power)

    def gaps(self, power: Array) -> Array:
        """Return each scenario's gap to the optimum, F(p) / F(p*) − 1."""
        return self.objectives(power) / self.optimum - 1

    def loss(self, values: Array) -> float:
        """Return the mean gap when `values` are the targets' scores."""
        gaps = self.gaps(self.power(values))
        return float(gaps.sum()) / len(gaps)

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        """Return a least-squares model of the loss near these scores; see `linearize_gap`."""
        power = self.power(values)
        return linearize_gap(values, directions, power, self.curves, self.budgets, self.optimum)
