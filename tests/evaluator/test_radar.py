"""The radar model against an independent reference, SciPy, and its own invariants."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolve_evaluator.cascade import Cascade
from evolve_evaluator.formula import parse
from evolve_evaluator.problem import Split
from evolve_evaluator.radar.allocation import share_power
from evolve_evaluator.radar.conditions import CONDITIONS, draw_mix, draw_under
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.methods import Reference, method_named
from evolve_evaluator.radar.model import slopes
from evolve_evaluator.radar.problem import RadarProblem
from evolve_evaluator.radar.scenarios import Budgets
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.radar.solvers import bisection, interior_point
from evolve_evaluator.rules import Rules
from tests.radar_reference import REFERENCE, SCENES, scenario_of

SETTINGS = RadarSettings()
PROBLEM = RadarProblem(SETTINGS)
each_scene = pytest.mark.parametrize("scene", SCENES, ids=lambda scene: scene["name"])


@each_scene
def test_features_agree_with_the_reference(scene):
    inputs = Dataset(scenario_of(scene), SETTINGS).inputs
    assert list(inputs) == list(scene["features"])
    for name, expected in scene["features"].items():
        np.testing.assert_allclose(inputs[name], expected, rtol=1e-7, err_msg=name)


@each_scene
def test_allocations_objectives_and_optima_agree_with_the_reference(scene):
    for label, expected in scene["allocations"].items():
        name, _, one_pass = label.partition(",")
        settings = RadarSettings(transform="single-pass" if one_pass else "repeated")
        data = Dataset(scenario_of(scene), settings)
        power = data.power_of(method_named(REFERENCE["formulas"].get(name, name)))
        np.testing.assert_allclose(power, expected["power_w"], rtol=1e-7, err_msg=label)
        assert data.objectives(power)[0] == pytest.approx(expected["objective"], rel=1e-7)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_three_solvers_agree(condition):
    data = Dataset(draw_under(condition, SETTINGS, 1, (5, 25), np.random.default_rng(3)), SETTINGS)
    total, floor = data.budgets.total_w[0], data.budgets.floor_w[0]
    for solver in (bisection, interior_point):
        power = solver(data.curves, total, floor)
        np.testing.assert_allclose(power, data.optimal_power, rtol=1e-4)
        assert data.objectives(power)[0] == pytest.approx(data.optimum[0], rel=1e-7)


@pytest.mark.parametrize("share", [0.0, 0.1, 0.9, 1.0])
def test_the_optimum_meets_the_kkt_conditions_in_every_condition(share):
    settings = RadarSettings(min_power_share=share, conditions=tuple(CONDITIONS))
    data = Dataset(draw_mix(settings, 700, (1, 60), np.random.default_rng(4)), settings)
    offsets, totals, floors = data.budgets
    power, starts, counts = data.optimal_power, offsets[:-1], np.diff(offsets)
    np.testing.assert_allclose(np.add.reduceat(power, starts), totals, rtol=1e-8)
    assert (power >= floors.repeat(counts)).all()
    benefit = slopes(data.curves, power)[0]
    level = np.maximum.reduceat(benefit, starts).repeat(counts)
    free = power > floors.repeat(counts) + 1e-6 * (totals / counts).repeat(counts)
    np.testing.assert_allclose(benefit[free], level[free], rtol=1e-6)


@given(
    st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.floats(0, 9), min_size=1, max_size=40
    ),
    st.floats(0, 1),
)
def test_the_transform_sums_to_the_budget_and_respects_the_floor(scores, share):
    floor = share * 2e6 / len(scores)
    budgets = Budgets(np.array([0, len(scores)]), np.array([2e6]), np.array([floor]))
    power = share_power(np.array(scores), budgets, True)
    assert power.sum() == pytest.approx(2e6, rel=1e-9)
    assert power.min() >= floor * (1 - 1e-12)


@pytest.mark.parametrize(
    ("name", "small", "large"),
    [
        ("uniform", 41.45, 44.16),
        ("high-snr", 28.54, 34.42),
        ("seed", 6.51, 7.46),
        ("paper", 2.23, 2.26),
        ("paper-sub", 2.03, 2.12),
    ],
)
def test_baselines_have_the_gaps_of_an_independent_implementation(name, small, large):
    for split, expected in ((Split.TEST, small), (Split.TEST_GENERALIZATION, large)):
        data = PROBLEM.data(split)
        gap = data.gaps(data.power_of(method_named(name))).mean()
        assert 100 * gap == pytest.approx(expected, rel=0.02)


def test_no_two_splits_share_a_target():
    ranges = np.concatenate([PROBLEM.data(split).inputs["X2"] for split in Split])
    assert len(np.unique(ranges)) == len(ranges)


def test_the_gradient_through_transform_and_objective_agrees_with_finite_differences():
    data = PROBLEM.sample(Split.SCREENING)
    scores = data.scores(parse("X9**0.7 - 20"))
    directions = np.random.default_rng(5).normal(size=(4, len(scores))) * scores
    residuals, matrix = data.linearize(scores, directions)
    differences = [
        (data.loss(scores + 1e-7 * d) - data.loss(scores - 1e-7 * d)) / 2e-7 for d in directions
    ]
    np.testing.assert_allclose(2 * matrix @ residuals, differences, rtol=1e-4)


def test_scaled_scores_have_one_fingerprint():
    cascade = Cascade(PROBLEM, Rules())
    plain, doubled, other = (
        cascade.fingerprint(parse(text)) for text in ("X9", "2*X9/X10", "X9 + 1")
    )
    assert plain == doubled != other


@pytest.mark.parametrize(
    ("text", "label"), [("X13*X4**2", "over-funds"), ("X13/X4**2", "under-funds")]
)
def test_diagnostics_name_the_feature_that_the_error_follows(text, label):
    report = Cascade(PROBLEM, Rules()).score(text).diagnostics
    assert "high X4" in report[label]
    assert 0 < report["90th percentile gap"] < report["worst gap"]


def test_a_mix_has_every_condition_among_its_first_scenarios():
    settings = RadarSettings(conditions=("nominal", "tenth-power", "near"), equal_share=True)
    data = RadarProblem(settings).data(Split.SCREENING)
    assert data.budgets.total_w[:4].tolist() == [2e6, 2e5, 2e6, 2e6]
    assert data.inputs["X2"][slice(*data.budgets.offsets[2:4])].max() < 30e3
    assert data.inputs["X21"][0] == 2e6 / data.inputs["X1"][0]
    assert np.abs(data.gaps(data.power_of(Reference.OPTIMAL))).max() == 0
