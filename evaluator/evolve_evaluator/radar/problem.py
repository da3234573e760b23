"""This module presents the radar problem to the search, with the gap of one scan as its loss."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from evolve_evaluator.formula import Array, Formula
from evolve_evaluator.formula.domain.intervals import Interval
from evolve_evaluator.problem import FullProblem, Split
from evolve_evaluator.radar.conditions import CONDITIONS, draw_extremes, draw_mix, draw_under
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.diagnostics import Diagnostician, level_laws, worst_targets
from evolve_evaluator.radar.features import offered_features
from evolve_evaluator.radar.loop import Loops
from evolve_evaluator.radar.methods import NAMED_FORMULAS, Reference, method_named
from evolve_evaluator.radar.model import Radar
from evolve_evaluator.radar.scenarios import Scenarios, join_scenarios, random_stream
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.radar.vetting import (
    CLOSED_LOOP_RULE,
    SINGLE_PRECISION_RULE,
    require_closed_loop,
    require_single_precision,
)

_TASK = """\
One radar shares its power P = {total:g} W among N tracked targets, to minimise

    F(p) = sum_i w_i * sqrt(tr(inv(inv(C_i) + p_i*J_i)))    with sum_i p_i = P and p_i >= {floor}

C_i is the 2x2 covariance of target i's predicted position, and J_i is the information that one
watt gives about that position: {along:.3g}*s along the line of sight and
{across:.3g}*s/range^2 across it, where s is the SNR of one watt.

The formula gives each target a score from its features. Power is shared in proportion to the
scores. A target whose share is under the minimum gets the minimum, and the rest is shared again.
A score of zero or less means the minimum. Scaling all scores by one factor changes nothing.

{loss}: L1 with N = {small[0]} to {small[1]},
and L2 with N = {large[0]} to {large[1]}. A formula must be finite far beyond the ranges below,
also where X17 = X13 or a standard deviation is 0."""

_MARGINAL_FEATURES = ("X9", "X13", "X14", "X17")
"""The optimum is stated in these features, so the worst cases always show them."""
_NAMES_SHOWN = 5
"""The worst cases also show up to this many of the features that are asked for."""
_FITTING_SCENARIOS = 200
_GUIDING_DRAWN, _GUIDING_TRACKED = 100, 30
"""The guiding sample has up to this many training scenarios, and this many from a tracker."""
_VETTING_TRACKS, _TEST_TRACKS = 320, 4000
"""The closed loops for vetting and for the test figures have about this many targets in all."""
_VETTING_STREAM, _TEST_LOOP_STREAM, _TRACKED_STREAM = 5, 6, 7
"""These random streams follow those of the five splits."""
_DOMAIN_MARGIN = 100.0
"""A feature is assumed to go beyond the values seen in the data by up to this factor."""


def describe(settings: RadarSettings, loss: str) -> str:
    """Return the description of the radar task for the prompt.

    `loss` is the passage in it that explains how a formula is scored.
    """
    if settings.min_power_w is None:
        floor = f"{settings.min_power_share:g}*P/N"
    else:
        floor = f"{settings.min_power_w:g} W"
    radar = Radar.of(settings)
    return _TASK.format(
        total=settings.total_power_w,
        floor=floor,
        along=1 / radar.range_variance,
        across=1 / radar.azimuth_variance,
        loss=loss,
        small=settings.targets,
        large=settings.generalization_targets,
    )


def describe_mix(settings: RadarSettings) -> str:
    """Return a line for the prompt that lists the conditions, or nothing if all is nominal."""
    mix = "; ".join(CONDITIONS[name] for name in settings.conditions)
    return "" if mix == "nominal" else f"\nThe scenarios are a mix of these conditions: {mix}."


class RadarProblem(FullProblem):
    """A RadarProblem scores a formula by its mean gap to the optimum on random scenarios.

    `evolve_evaluator.problem` says what the search does with each member.
    """

    expertise = "radar resource management"
    seeds = (NAMED_FORMULAS["seed"],)
    percent = True
    has_test_generalization = True
    proven_mutants = True
    gamma = 1e-4
    screening_limit = 2.0
    training_limit = 1.5
    vetting = f"{CLOSED_LOOP_RULE} {SINGLE_PRECISION_RULE}"

    def __init__(self, settings: RadarSettings) -> None:
        self.settings = settings
        self.variables = offered_features(settings)
        self.description = describe(
            settings, "The loss is the mean gap F(p)/F(optimal p) - 1 over random scenarios"
        )
        if "tracked" not in settings.conditions:
            self.description += " Each C_i is a multiple of the identity."
        self.description += describe_mix(settings)
        self.baselines: dict[str, str | Callable[[Split], float]] = {
            **NAMED_FORMULAS,
            **{each.value: partial(self._reference_loss, each) for each in Reference},
        }
        self._data: dict[Split, Dataset] = {}

    def warmed_up(self) -> "RadarProblem":
        """Build the search's data and compile the kernels now, rather than on the clock."""
        self.diagnose(Formula(1.0))
        data = self.data(Split.GENERALIZATION)
        scores = data.scores(1.0)
        data.linearize(scores, scores[None])
        self._vetting_loops.excess(1.0)
        return self

    def data(self, split: Split) -> Dataset:
        """Return the scenarios of a split, which are drawn on first use."""
        if split not in self._data:
            settings = self.settings
            small, large = settings.targets, settings.generalization_targets
            stream, count, targets = {
                Split.SCREENING: (0, settings.screening_scenarios, small),
                Split.TRAINING: (1, settings.training_scenarios, small),
                Split.GENERALIZATION: (2, settings.generalization_scenarios, large),
                Split.TEST: (3, settings.test_scenarios, small),
                Split.TEST_GENERALIZATION: (4, settings.test_generalization_scenarios, large),
            }[split]
            scenarios = draw_mix(settings, count, targets, random_stream(settings, stream))
            self._data[split] = Dataset(scenarios, settings)
        return self._data[split]

    def loss(self, formula: Formula, split: Split) -> float:
        """Return the mean gap F(p) / F(p*) − 1 over the split's scenarios."""
        data = self.data(split)
        return data.loss(data.scores(formula.tree))

    def _reference_loss(self, reference: Reference, split: Split) -> float:
        data = self.data(split)
        return float(data.gaps(data.power_of(reference)).mean())

    def sample(self, split: Split) -> Dataset:
        """Return the first scenarios of a split, on which a formula's constants are fitted."""
        return Dataset(self._first_scenarios(split, _FITTING_SCENARIOS), self.settings)

    @cached_property
    def guiding_sample(self) -> Dataset:
        """Return the scenarios on which the loss's gradient is computed to steer mutations.

        Some have covariances from a running tracker. Without those, most mutants would fail the
        closed-loop check in `vet`.
        """
        drawn = self._first_scenarios(Split.TRAINING, _GUIDING_DRAWN)
        return Dataset(join_scenarios([drawn, self.tracked]), self.settings)

    @cached_property
    def tracked(self) -> Scenarios:
        """Return scenarios whose covariances come from a running tracker."""
        count = min(_GUIDING_TRACKED, self.settings.training_scenarios)
        rng = random_stream(self.settings, _TRACKED_STREAM)
        return draw_under("tracked", self.settings, count, self.settings.targets, rng)

    def _first_scenarios(self, split: Split, count: int) -> Scenarios:
        scenarios = self.data(split).scenarios
        return scenarios.take(np.arange(min(count, len(scenarios.budgets.total_w))))

    @property
    def whole_sample(self) -> Dataset:
        """Return all of the training data, to fit a model's formula closely."""
        return self.data(Split.TRAINING)

    def fingerprint(self, formula: Formula) -> Array:
        """Return the powers on the screening data, which are equal for formulas that act alike."""
        data = self.data(Split.SCREENING)
        return data.power(data.scores(formula.tree))

    def vet(self, formula: Formula, train_loss: float) -> None:
        """Raise a `FormulaError` if the formula fails in a tracker or in single precision."""
        require_closed_loop(formula.tree, train_loss, self._vetting_loops)
        require_single_precision(formula.tree, self.hard_cases)

    @cached_property
    def _vetting_loops(self) -> Loops:
        return Loops.drawn(self.settings, _VETTING_TRACKS, self.settings.targets, _VETTING_STREAM)

    @cached_property
    def hard_cases(self) -> Dataset:
        """Return the extreme and the tracked scenarios, on which single precision is checked."""
        return Dataset(join_scenarios([self._extremes, self.tracked]), self.settings)

    def test_figures(self, text: str) -> dict[str, float | None]:
        """Return how much worse than `optimal` a method does in a tracker; see `Loops.figures`.

        `text` is a formula or a baseline's name.
        """
        return self.test_loops.figures(method_named(text))

    @cached_property
    def test_loops(self) -> Loops:
        """Return the moving scenarios for the test figures, which no selection sees."""
        return Loops.drawn(self.settings, _TEST_TRACKS, self.settings.targets, _TEST_LOOP_STREAM)

    def diagnose(self, formula: Formula) -> dict[str, float | str]:
        """Return the formula's largest gaps in training, and which targets it funds wrongly."""
        data = self.data(Split.TRAINING)
        return self._diagnostician(data.power(data.scores(formula.tree)))

    @cached_property
    def _diagnostician(self) -> Diagnostician:
        return Diagnostician(self.data(Split.TRAINING))

    def overview(self) -> str:
        """Return prompt text with power laws that predict the optimum's marginal benefit."""
        return level_laws([self.data(Split.TRAINING), self.data(Split.GENERALIZATION)])

    def worst_cases(self, formula: Formula, names: Sequence[str]) -> str:
        """Tabulate the training targets where the formula loses most, with the features `names`."""
        data = self.data(Split.TRAINING)
        shown = [
            name for name in self.variables if name in {*names[:_NAMES_SHOWN], *_MARGINAL_FEATURES}
        ]
        return worst_targets(data, data.power(data.scores(formula.tree)), shown)

    @cached_property
    def judged_inputs(self) -> dict[str, Array]:
        """Return each feature's values on the training and the generalization data."""
        small, large = self.data(Split.TRAINING).inputs, self.data(Split.GENERALIZATION).inputs
        return {name: np.concatenate([small[name], large[name]]) for name in self.variables}

    @cached_property
    def domains(self) -> dict[str, Interval]:
        """Return the interval of each feature in which a formula must be finite."""
        seen = self.judged_inputs
        lowest = {name: float(values.min()) / _DOMAIN_MARGIN for name, values in seen.items()}
        # A standard deviation is zero for one target, and for targets that are alike.
        lowest |= dict.fromkeys(("X12", "X16", "X20"), 0.0)
        return {name: (lowest[name], float(seen[name].max()) * _DOMAIN_MARGIN) for name in seen}

    @cached_property
    def domain_points(self) -> dict[str, Array]:
        """Return the features of extreme scenarios, at which a formula is tested for finiteness.

        Unlike arbitrary values within `domains`, these are combinations that can really occur.
        """
        return Dataset(self._extremes, self.settings).inputs

    @cached_property
    def _extremes(self) -> Scenarios:
        return draw_extremes(self.settings, np.random.default_rng(0))
