"""A run of formulas ends with its gain over the seed, for any kind of loss."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import evolve
from evolve.formulas.comparing import compare
from evolve.lifecycle.kinds import formula_source
from evolve.results.reading import read_run
from evolve.store import folders
from evolve.workers.heartbeat import Heartbeat
from tests.support import run_with, write_problem

pytestmark = pytest.mark.slow

LAW = "x*y + 2*x"
PLAIN = {"search.fitting": False, "search.tidying": False}
BY_SCENARIO = "(formula(x=x, y=y) - x * y - 2 * x) ** 2"
X, Y = np.random.default_rng(0).uniform(1, 2, (2, 50))
SEED_LOSSES = (X * Y + X) ** 2
NOISE = "rng = globals().setdefault('stream', np.random.default_rng(1))\n"
"""This starts a loss whose draws differ from call to call, yet are the same in every test run."""


def run_on(server, body, reply=LAW):
    server.script = [reply]
    return run_with(server, config=write_problem(body), settings=PLAIN)


def test_a_repeatable_loss_has_an_exact_gain_that_costs_no_evaluation(server):
    log = f"print(split, formula.tree, file=open({str(Path.cwd() / 'calls')!r}, 'a'))\n"
    run = run_on(server, log + "return error_of(formula)", f"{LAW}\ny")
    assert run.gain.low == run.gain.high == pytest.approx(SEED_LOSSES.mean())
    tested = Counter(x for x in Path("calls").read_text().splitlines() if x.startswith("test "))
    assert tested["test x"] == 1
    assert set(tested.values()) == {1}


def test_without_test_data_the_gain_is_on_the_searchs_own(server):
    run = run_on(server, "assert split != 'test'\nreturn error_of(formula)")
    assert run.gain.value == pytest.approx(SEED_LOSSES.mean())
    assert read_run("run").finding.text.startswith("On the data that the search used")


@pytest.mark.parametrize("form", ["{}", "list({})", "({})[:, None]"])
def test_losses_by_scenario_give_their_mean_and_a_paired_interval(server, form):
    run = run_on(server, "return " + form.format(BY_SCENARIO))
    assert run.baselines["seed"].train_loss == pytest.approx(SEED_LOSSES.mean())
    interval = stats.ttest_1samp(SEED_LOSSES, 0).confidence_interval()
    assert (run.gain.low, run.gain.high) == pytest.approx(tuple(interval))
    assert run.best.test_figures == {}


def test_a_loss_may_fill_the_same_array_on_each_call(server):
    body = f"out = globals().setdefault('buffer', np.zeros(50))\nout[:] = {BY_SCENARIO}\nreturn out"
    assert run_on(server, body).gain.value == pytest.approx(SEED_LOSSES.mean())


@pytest.mark.parametrize("loss", ["[]", "np.ones((3, 2))"])
def test_a_loss_of_another_shape_is_refused(loss):
    with pytest.raises(evolve.InputError, match="one number, or one for each scenario"):
        evolve.run(write_problem(f"return {loss}"), candidates=1)


def test_a_complex_loss_is_refused():
    with pytest.raises(evolve.InputError, match="the loss is complex"):
        evolve.run(write_problem("return x + 1j"), candidates=1)


def test_noisy_scenarios_are_averaged_before_they_are_paired(server):
    run = run_on(server, NOISE + f"return {BY_SCENARIO} + rng.normal(0, 5, 50)")
    interval = stats.ttest_1samp(SEED_LOSSES, 0).confidence_interval()
    assert run.gain.high - run.gain.low == pytest.approx(interval.high - interval.low, rel=0.1)


def test_the_luckiest_of_equal_formulas_shows_fresh_losses_and_no_gain():
    config = write_problem(NOISE + "return rng.normal(10, 1)")
    run = evolve.run(config, out="run", candidates=300, settings=PLAIN)
    with folders.read_store(Path("run")) as store:
        winner = store.archive(lambda _: frozenset()).best
    assert winner.evaluation.metrics["weighted_loss"] < 9
    assert run.best.id == winner.id
    for loss in (run.best.loss, run.best.train_loss, run.best.test_loss):
        assert loss == pytest.approx(10, abs=0.6)
    assert run.gain.low < 0 < run.gain.high
    assert run.gain.value == pytest.approx(run.baselines["seed"].test_loss - run.best.test_loss)
    assert not read_run("run").finding.is_success


def test_a_resumed_noisy_run_can_find_a_better_best(server):
    first = run_on(server, NOISE + "return error_of(formula) + rng.normal(5, 0.1)", "3*x")
    server.script = [LAW]
    second = evolve.resume("run", calls=1)
    assert second.gain.low > first.gain.high


def test_a_noisy_loss_may_fail_now_and_then(server):
    body = """
        calls = globals().setdefault('tests', [])
        calls += [split] if split == 'test' else []
        assert split != 'test' or len(calls) != 20
        return error_of(formula) + np.random.default_rng().normal(5, 0.1)
    """
    assert run_on(server, body).gain.value == pytest.approx(SEED_LOSSES.mean(), abs=0.3)


def test_without_time_a_noisy_loss_is_measured_once_and_has_no_interval(server, monkeypatch):
    run = run_on(server, NOISE + "return error_of(formula) + rng.normal(5, 0.1)")
    source = formula_source(read_run("run").config)
    with folders.read_store(Path("run")) as store, np.errstate():
        best, seed = store.find(run.best.id), store.first_seed()
        monkeypatch.setattr("sys.argv", [])
        monkeypatch.setenv("EVOLVE_PROBLEM_FILE", "")
        comparison = compare(best, seed, True, 0, source.load(Heartbeat(Path()))).comparison
    assert (comparison.rounds, comparison.gain) == (1, None)


def test_radar_has_a_paired_interval_and_no_warning(server):
    server.script = ["X13**0.7"]
    run = run_with(server, config="radar", settings={"search.vetting": False, "workers": 1})
    assert 0 < run.gain.low < run.gain.value < run.gain.high
    assert run.gain.value == pytest.approx(run.baselines["seed"].test_loss - run.best.test_loss)
    assert run.warnings == []
