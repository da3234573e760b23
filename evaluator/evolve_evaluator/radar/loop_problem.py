"""`evolve run tracking` searches on this problem, whose loss comes from the closed loop."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from evolve_evaluator.formula import Array, Formula
from evolve_evaluator.problem import FullProblem, Split
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.loop import Loops
from evolve_evaluator.radar.methods import NAMED_FORMULAS, Method, Reference
from evolve_evaluator.radar.problem import RadarProblem, describe, describe_mix
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.radar.tracking import STEPS
from evolve_evaluator.radar.vetting import SINGLE_PRECISION_RULE, require_single_precision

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
"""Each split has about this many targets in all. The test split is that of `RadarProblem`."""
_FIRST_STREAM = 10
_PHASES = ((1, 5), (6, 20), (21, STEPS))
"""The diagnostics give the excess in each of these spans of scans, both ends included."""


class LoopProblem(FullProblem):
    """A LoopProblem scores a radar formula by the error bound summed over a tracker's scans."""

    expertise = RadarProblem.expertise
    seeds = RadarProblem.seeds
    percent = True
    has_test_generalization = True
    proven_mutants = True
    gamma = RadarProblem.gamma
    screening_limit = RadarProblem.screening_limit
    training_limit = RadarProblem.training_limit
    vetting = SINGLE_PRECISION_RULE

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
        """Return the moving scenarios of a split, which are drawn on first use."""
        if split is Split.TEST:
            return self._one_scan.test_loops
        if split not in self._loops:
            settings = self.settings
            large = split in (Split.GENERALIZATION, Split.TEST_GENERALIZATION)
            targets = settings.generalization_targets if large else settings.targets
            stream = _FIRST_STREAM + list(Split).index(split)
            self._loops[split] = Loops.drawn(settings, _TRACKS[split], targets, stream)
        return self._loops[split]

    def loss(self, formula: Formula, split: Split) -> float:
        """Return ΣF / ΣF(optimal) − 1 over the split's scans and scenarios. It can be negative."""
        return self._excess(formula.tree, split)

    def _excess(self, method: Method, split: Split) -> float:
        return self.loops(split).excess(method)

    @cached_property
    def guiding_sample(self) -> Dataset:
        """Return the data whose gradient steers mutations, taken from the single-scan problem.

        The loss over a whole loop has no gradient to offer.
        """
        return self._one_scan.guiding_sample

    @property
    def judged_inputs(self) -> dict[str, Array]:
        """Return each feature's values on the guiding sample."""
        return dict(self.guiding_sample.inputs)

    def fingerprint(self, formula: Formula) -> Array:
        """Return the powers on the guiding sample, which are equal for formulas that act alike."""
        return self.guiding_sample.power(self.guiding_sample.scores(formula.tree))

    def vet(self, formula: Formula, train_loss: float) -> None:
        """Raise a `FormulaError` if the formula overflows or is inaccurate in single precision."""
        require_single_precision(formula.tree, self._one_scan.hard_cases)

    def test_figures(self, text: str) -> dict[str, float | None]:
        """Return the largest fraction by which a test scan's error bound exceeds `optimal`'s.

        `text` is a formula or a baseline's name.
        """
        return {"worst_step": self._one_scan.test_figures(text)["worst_step"]}

    def diagnose(self, formula: Formula) -> dict[str, float | str]:
        """Return by what fraction the error bound exceeds `optimal`'s in parts of the loops.

        The parts, all from the training data, are the early, the middle and the late scans, the
        worst scan and the worst scenario.
        """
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
