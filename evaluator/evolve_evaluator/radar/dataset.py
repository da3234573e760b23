"""Scenarios made ready for scoring: features and optima are computed once."""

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
    """Also the radar problem's `Sample`: the formula's values are the targets' scores."""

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
        return optimal_power(self.curves, self.budgets)

    @cached_property
    def optimum(self) -> Array:
        return self.objectives(self.optimal_power)

    @cached_property
    def single_inputs(self) -> dict[str, Any]:
        with np.errstate(over="ignore"):
            return {name: values.astype(np.float32) for name, values in self.inputs.items()}

    def scores(self, tree: Expr) -> Array:
        scores = compiled_values(tree, self.inputs)
        # The slow way names the part at fault.
        return scores if np.isfinite(scores).all() else evaluate(tree, self.inputs, len(scores))

    def power(self, scores: Array) -> Array:
        return share_power(scores, self.budgets, self._repeat)

    def power_of(self, method: Method) -> Array:
        if method is Reference.OPTIMAL:
            return self.optimal_power
        if method is Reference.HIGH_SNR:
            return self.power(high_snr_scores(self.curves))
        return self.power(self.scores(method))

    def objectives(self, power: Array) -> Array:
        return objectives(self.curves, self.budgets.offsets, power)

    def gaps(self, power: Array) -> Array:
        """F(p) / F(p*) − 1 for each scenario."""
        return self.objectives(power) / self.optimum - 1

    def loss(self, values: Array) -> float:
        gaps = self.gaps(self.power(values))
        return float(gaps.sum()) / len(gaps)

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        power = self.power(values)
        return linearize_gap(values, directions, power, self.curves, self.budgets, self.optimum)
