"""Formulas inside a tracker: the compiled loop, vetting, and the search on the loop itself."""

import shutil

import numpy as np
import pytest

import evolve
from evolve.config.sections import CascadeSettings, SearchSettings
from evolve.formulas.loading.problems import rules_for
from evolve.formulas.scoring.judging import UNFIT, Judge
from evolve.population.island import Island
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Formula, parse
from evolve_evaluator.radar import ekf
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.loop import Loops
from evolve_evaluator.radar.methods import method_named
from evolve_evaluator.radar.problem import RadarProblem
from evolve_evaluator.radar.scenarios import Scenarios, draw_scenarios
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.radar.tracking import STEPS, World
from tests.support import DATA, cli, cli_json, proposed, run_with

pytestmark = pytest.mark.usefixtures("quiet_numpy")

SETTINGS = RadarSettings()
PROBLEM = RadarProblem(SETTINGS)
STARVING = "X9/X13**0.334/(X14 + 0.00034)**0.67 - 3.1e-7*X2**2.11*X8"
"""Its gap is 0.07%, but in a tracker all its scores turn negative."""


def literal_bounds(start, method):
    """Compute the loop's bounds the plain way, with 4×4 matrices and the filter's own steps."""
    world, totals = World(start, SETTINGS, np.random.default_rng(1)), []
    bound = world.first_covariance.copy()
    for _ in range(STEPS):
        world.advance()
        ekf.predict(world.truth.copy(), bound, 1.0, 1.0)
        tracks = start.tracks._replace(
            range_m=world.exact[:, 0].copy(),
            azimuth_deg=np.degrees(world.exact[:, 1]),
            cov_xx=bound[:, 0, 0].copy(),
            cov_xy=bound[:, 0, 2].copy(),
            cov_yy=bound[:, 2, 2].copy(),
        )
        power = Dataset(Scenarios(tracks, start.budgets), SETTINGS).power_of(method)
        variance = world.variance_at_one_watt / power[:, None]
        ekf.update(world.truth.copy(), bound, world.exact, variance)
        costs = tracks.weight * np.sqrt(bound[:, 0, 0] + bound[:, 2, 2])
        totals.append(np.add.reduceat(costs, start.budgets.offsets[:-1]))
    return np.array(totals)


@pytest.mark.parametrize("name", ["optimal", "high-snr", "uniform", "paper-sub", "X6*X5/X7/X2"])
def test_the_compiled_loop_agrees_with_a_literal_one(name):
    start = draw_scenarios(SETTINGS, 4, (1, 70), np.random.default_rng(0))
    ours = Loops(start, SETTINGS, np.random.default_rng(1)).bounds(method_named(name))
    np.testing.assert_allclose(ours, literal_bounds(start, method_named(name)), rtol=1e-6)


def test_baselines_have_the_figures_of_an_independent_implementation():
    loops = Loops.drawn(SETTINGS, 3000, (30, 30), 99)
    assert loops.excess(method_named("uniform")) == pytest.approx(0.196, abs=0.02)
    paper = loops.figures(method_named("paper"))
    assert paper == pytest.approx({"closed_loop": -0.0075, "worst_step": 0.022}, abs=0.003)


def test_a_score_that_fails_only_later_names_its_step():
    with pytest.raises(FormulaError, match=r"not finite at step \d+ of the closed loop"):
        PROBLEM.test_loops.excess(parse("sqrt(X6 - 190)"))
    assert PROBLEM.test_figures("sqrt(X6 - 190)") == {"closed_loop": None, "worst_step": None}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STARVING, "closed loop"),
        ("(X9**20.25 + 1.12e17)**0.04", r"in single precision, X9\*\*20.25 is infinite"),
        ("X9*1e28", "too large to sum"),
        ("X9 + 1e10 - 1e10*X2/X2", "single precision changes"),
    ],
)
def test_vetting_names_what_is_wrong(text, cause):
    formula = Formula(parse(text))
    with pytest.raises(FormulaError, match=cause):
        PROBLEM.vet(formula, PROBLEM.loss(formula, "training"))


def judged(text, rival="X9**0.7", **settings):
    cascade = Cascade(PROBLEM, rules_for(PROBLEM, CascadeSettings()))
    judge = Judge(cascade, SearchSettings(**settings))
    member = judge.candidate(cascade.score(rival))
    return judge.proposal(parse(text), [member], Island.of([member], judge.ranking), False)


def test_only_a_formula_that_could_reach_the_front_is_vetted():
    assert judged(STARVING).reason == UNFIT
    behind = judged(f"{STARVING} - 1e-9*X6", STARVING, fitting=False, tidying=False)
    assert behind.reason == "scored"
    assert behind.candidate.unvetted is True


@pytest.mark.parametrize("setting", ["vetting", "domain_check"])
def test_vetting_can_be_turned_off(setting):
    assert judged(STARVING, **{setting: False}).reason == "scored"


def test_pruning_spares_a_safeguard_that_only_the_loop_needs():
    guarded = f"max({STARVING}, X13*X9)"
    assert judged(guarded).candidate.text.startswith("max(")
    assert "max" not in judged(guarded, vetting=False).candidate.text


@pytest.mark.slow
def test_a_model_is_told_of_vetting_and_asked_to_mend_what_fails_it(server):
    server.script = [STARVING, "X9"]
    run = run_with(server, calls=2, config="radar")
    assert "also run in a tracker" in server.requests[0].text
    assert proposed(run)[0].status == "rejected"
    assert proposed(run)[0].error in server.requests[1].text
    exported = cli("export", "run", "--id", proposed(run)[0].id, "--to", "c")
    assert proposed(run)[0].error in exported.stderr


@pytest.mark.slow
def test_the_papers_loop_and_score_take_a_formula_on_its_gap_alone(server):
    server.script = [STARVING]
    run = run_with(server, config="paper")
    assert "tracker" not in server.requests[0].text
    assert run.best.formula == STARVING
    assert run.best.loss == pytest.approx(evolve.score(STARVING).loss, rel=0.2)
    assert run.best.test_figures["closed_loop"] > 0.15


@pytest.mark.slow
def test_a_run_from_before_vetting_goes_on_without_it(server):
    shutil.copytree(DATA / "format-0001", "run")
    server.script = [STARVING]
    run = evolve.resume("run", calls=1, settings={"models.0.base_url": server.url})
    assert run.best.test_figures["closed_loop"] > 0.15
    assert "closed loop" in cli("best", "run").stdout


@pytest.mark.slow
def test_a_short_search_on_the_loop_beats_the_solver_and_can_be_deployed():
    result = cli_json("run", "tracking", "--candidates", 300, "--out", "run")
    best = result["best"]
    assert result["baselines"]["optimal"]["test_loss"] == 0
    assert best["test_loss"] < -0.01
    assert best["test_figures"]["worst_step"] > best["test_loss"]
    assert "scans 21 to 80" in best["diagnostics"]
    fresh = Loops.drawn(SETTINGS, 1500, (30, 30), 99).excess(parse(best["formula"]))
    assert fresh == pytest.approx(best["test_loss"], abs=0.004)
    assert "worst step" in cli("best", "run").stdout
    assert "int allocate(" in cli("export", "run", "--to", "c").stdout
    cli("report", "run", "--out", "report.html")
