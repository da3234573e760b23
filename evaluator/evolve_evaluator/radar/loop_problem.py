"""The radar problem with the closed loop for its loss: what `evolve run tracking` searches on."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from evolve_evaluator.formula import Array, Formula
from evolve_evaluator.problem import Split
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.loop import Loops
from evolve_evaluator.radar.methods import NAMED_FORMULAS, Method, Reference
from evolve_evaluator.radar.problem import RadarProblem, describe, describe_mix
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.radar.tracking import STEPS
from evolve_evaluator.radar.vetting import SINGLE_PRECISION, require_single_precision

_LOSS = f"""\
The formula runs in a tracker for {STEPS} scans. Targets move at a nearly constant velocity.
Each scan's powers decide the next covariances, which start round and become long and thin.
The powers that minimise F look only one scan ahead, so a formula can do better than they.
The loss is F summed over the scans, over the same sum for those powers, minus 1"""

_TRACKS = {
    Split.SCREENING: 120,
    Split.TRAINING: 640,
    Split.GENERALIZATION: 540,
    Split.TEST_GENERALIZATION: 4000,
}
_FIRST_STREAM = 10
_PHASES = ((1, 5), (6, 20), (21, STEPS))


class LoopProblem:
    expertise, seeds, gamma = RadarProblem.expertise, RadarProblem.seeds, RadarProblem.gamma
    screening_limit, training_limit = RadarProblem.screening_limit, RadarProblem.training_limit
    percent = has_test_generalization = proven_mutants = True
    vetting = SINGLE_PRECISION

    def __init__(self, settings: RadarSettings) -> None:
        self.settings = settings
        self._one_scan = one_scan = RadarProblem(settings)
        self.variables = one_scan.variables
        self.description = describe(settings, _LOSS) + describe_mix(settings)
        self.domains, self.domain_points = one_scan.domains, one_scan.domain_points
        self.baselines: dict[str, str | Callable[[Split], float]] = {
            **NAMED_FORMULAS,
            **{each.value: partial(self._excess, each) for each in Reference},
        }
        self._loops: dict[Split, Loops] = {}

    def warmed_up(self) -> "LoopProblem":
        """Build the search's data and compile the kernels now, rather than on the clock."""
        for split in (Split.SCREENING, Split.TRAINING, Split.GENERALIZATION):
            self._excess(1.0, split)
        scores = self.guiding_sample.scores(1.0)
        self.guiding_sample.linearize(scores, scores[None])
        return self

    def loops(self, split: Split) -> Loops:
        if split is Split.TEST:
            return self._one_scan.test_loops
        if split not in self._loops:
            s = self.settings
            large = split in (Split.GENERALIZATION, Split.TEST_GENERALIZATION)
            targets = s.generalization_targets if large else s.targets
            stream = _FIRST_STREAM + list(Split).index(split)
            self._loops[split] = Loops.drawn(s, _TRACKS[split], targets, stream)
        return self._loops[split]

    def loss(self, formula: Formula, split: Split) -> float:
        return self._excess(formula.tree, split)

    def _excess(self, method: Method, split: Split) -> float:
        return self.loops(split).excess(method)

    @cached_property
    def guiding_sample(self) -> Dataset:
        """The loop has no gradient, so changes are proposed for what they gain in one scan."""
        return self._one_scan.guiding_sample

    @property
    def judged_inputs(self) -> dict[str, Array]:
        return dict(self.guiding_sample.inputs)

    def fingerprint(self, formula: Formula) -> Array:
        return self.guiding_sample.power(self.guiding_sample.scores(formula.tree))

    def vet(self, formula: Formula, train_loss: float) -> None:
        require_single_precision(formula.tree, self._one_scan.hard_cases)

    def test_figures(self, text: str) -> dict[str, float | None]:
        return {"worst_step": self._one_scan.test_figures(text)["worst_step"]}

    def diagnose(self, formula: Formula) -> dict[str, float | str]:
        loops = self.loops(Split.TRAINING)
        bounds, optimum = loops.bounds(formula.tree), loops.optimum
        report: dict[str, float | str] = {
            f"scans {a} to {b}": float(bounds[a - 1 : b].sum() / optimum[a - 1 : b].sum() - 1)
            for a, b in _PHASES
        }
        by_step = bounds.sum(axis=1) / optimum.sum(axis=1) - 1
        report[f"worst step (scan {by_step.argmax() + 1})"] = float(by_step.max())
        report["worst scenario"] = float(np.max(bounds.sum(axis=0) / optimum.sum(axis=0)) - 1)
        return report
