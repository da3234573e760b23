"""The four layers, and the tuning that a search does between them."""

from types import SimpleNamespace

import numpy as np
import pytest

from evolve.config.sections import CascadeSettings, SearchSettings
from evolve.formulas.loading.members import UserProblem
from evolve.formulas.loading.problems import rules_for
from evolve.formulas.scoring.judging import Judge
from evolve.formulas.scoring.verdicts import verdict_of
from evolve.population.island import Island
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.formula import parse, to_text
from evolve_evaluator.formula.fitting.cleaning import FixedDraft, prune_and_round
from evolve_evaluator.formula.fitting.constants import (
    fit_by_gradient,
    fit_without_gradient,
    tree_loss,
)
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import constants
from evolve_evaluator.radar.problem import RadarProblem
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.table.rows import Rows

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def radar_cascade(**settings):
    problem = RadarProblem(RadarSettings(**settings))
    return Cascade(problem, rules_for(problem, CascadeSettings()))


RADAR = radar_cascade()


def test_a_good_formula_passes_all_layers_and_gets_the_papers_loss_and_fitness():
    verdict = RADAR.score("X9**(2/3)")
    assert verdict.layer == 4
    assert verdict.status == "ok"
    assert verdict.nodes == 3
    assert verdict.error is None
    assert verdict.loss == 0.5 * verdict.train_loss + 0.5 * verdict.generalization_loss + 3 * 1e-4
    assert verdict.fitness == 1 / (1 + verdict.loss)


@pytest.mark.parametrize(
    ("text", "cause"), [("X9 +* 2", "position 5"), ("X9" + "+X2" * 20, "41 nodes")]
)
def test_layer_1_stops_bad_syntax_and_size(text, cause):
    verdict = RADAR.score(text)
    assert verdict.layer == 1
    assert verdict.status == "rejected"
    assert verdict.loss is None
    assert cause in verdict.error


def test_layer_2_stops_a_runtime_error():
    verdict = RADAR.score("ln(X9 - X10)")
    assert verdict.layer == 2
    assert verdict.status == "rejected"
    assert "ln(X9 - X10) is NaN" in verdict.error


def test_layer_2_stops_a_gap_over_200_percent():
    verdict = radar_cascade(min_power_share=0.001).score("1/X9**4")
    assert verdict.layer == 2
    assert verdict.status == "rejected"
    assert verdict.train_loss is None
    assert verdict.screening_loss > 2


def test_layer_3_penalizes_a_gap_over_150_percent():
    verdict = RADAR.score("1/X9**4")
    assert verdict.layer == 3
    assert verdict.status == "penalized"
    assert verdict.generalization_loss == 10
    assert 1.5 < verdict.train_loss < 2


def test_layer_4_stops_a_formula_that_fails_only_for_many_targets():
    verdict = RADAR.score("X9*sqrt(50 - X1)")
    assert verdict.layer == 4
    assert verdict.status == "rejected"
    assert verdict.loss is None
    assert verdict.train_loss is not None


def test_limits_are_off_unless_set_and_a_negative_loss_has_no_fitness():
    members = {"description": "", "variables": {"x": ""}, "seeds": ["x"]}
    problem = UserProblem(SimpleNamespace(**members, loss=lambda formula, split: formula(x=1.0)))
    cascade = Cascade(problem, rules_for(problem, CascadeSettings()))
    assert cascade.score("1e9*x").status == "ok"
    assert cascade.score("x - 5").fitness is None


def rows_of(text):
    inputs = dict(zip("xy", np.random.default_rng(0).uniform(1, 3, (2, 100)), strict=True))
    inputs["y"] *= 1e10
    target = raw_values(parse(text), inputs)
    return Rows(inputs, target, target.var())


def test_gradient_fitting_finds_constants_of_very_different_sizes():
    fitted = fit_by_gradient(parse("x**1 + 1e-10*y"), rows_of("x**2.5 + 7e-10*y"), 20)
    assert constants(fitted) == pytest.approx([2.5, 7e-10], rel=1e-6)


def test_a_whole_exponent_over_a_negative_base_stays_while_the_rest_is_fitted():
    fitted = fit_by_gradient(parse("1*(x - 2)**3"), rows_of("5*(x - 2)**3"), 20)
    assert constants(fitted) == pytest.approx([5, 2, 3], rel=1e-6)


def test_fitting_without_a_gradient_comes_close():
    rows = rows_of("3*x")
    fitted = fit_without_gradient(parse("1*x"), lambda t: tree_loss(t, rows), 80)
    assert constants(fitted) == pytest.approx([3], rel=0.02)


def test_rounding_and_pruning_keep_only_what_the_loss_needs():
    rows = rows_of("2.5*x")

    def draft_of(start):
        return FixedDraft(start, lambda tree: tree_loss(tree, rows) <= 1e-9)

    tree = parse("max(2.50000013*abs(x), 1e-6) + 1e-20*y")
    assert to_text(prune_and_round(tree, draft_of)) == "2.5*x"


@pytest.fixture
def examine():
    judge = Judge(RADAR, SearchSettings(vetting=False))
    parent = judge.candidate(RADAR.score("X9**0.7"))
    return lambda text, parent=parent: judge.proposal(
        parse(text), [parent], Island.of([parent], judge.ranking), False
    )


def test_a_proposal_is_fitted_pruned_and_rounded_and_what_is_printed_was_scored(examine):
    verdict = verdict_of(examine("max(5*(X13/X14)**0.3, 1e-9)").candidate)
    assert verdict.nodes == 3
    assert len(verdict.formula) <= len("X13**0.123")
    assert verdict.train_loss < RADAR.score("X13**0.3").train_loss / 2
    assert verdict == RADAR.score(verdict.formula)


def test_a_proposal_that_acts_like_a_member_is_a_repeat(examine):
    assert examine("2*X9**0.7/X1").reason == "repeat"


def test_a_proposal_far_worse_than_its_parent_stops_in_layer_2(examine):
    outcome = examine("X4", examine("X13**0.7").candidate)
    assert outcome.reason == "behind its parent"
    assert outcome.candidate.evaluation.layer == 2


def test_a_proposal_that_is_finite_only_by_luck_is_rejected(examine):
    assert RADAR.score("X13*ln(X2 - X3*X4)").status == "ok"
    assert examine("X13*ln(X2 - X3*X4)").reason == "may be undefined"


def test_a_proposal_that_would_fail_for_a_single_target_is_rejected(examine):
    assert examine("X13/X16").reason == "may be undefined"


def test_a_wild_exponent_and_constant_must_earn_their_place():
    judge = Judge(RADAR, SearchSettings())
    plain, long, wild = (
        judge.candidate(RADAR.score(text)).handicap
        for text in ("(X9**2 + 30)**0.4", "(X9**2.013 + 30)**0.4", "(X9**20.25 + 1.12e17)**0.04")
    )
    assert plain == 0 < long < 0.002
    assert 0.05 < wild < 0.2
