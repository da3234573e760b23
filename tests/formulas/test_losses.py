"""Losses of any scale and cost."""

import logging
from pathlib import Path

import pytest

import evolve
from tests.support import case, write_problem


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level(logging.WARNING, "evolve")


@pytest.mark.slow
def test_a_tiny_loss_lowers_the_price_of_a_node_and_says_so(caplog):
    config = case("tiny-loss")
    run = evolve.run(config, out="run", candidates=600)
    assert "Set `gamma`" in caplog.text
    assert run.best.test_loss < 1e-3 * run.baselines["seed"].test_loss
    assert evolve.score(run.best.formula, config).loss == run.best.loss
    assert evolve.resume("run", candidates=10).best.loss <= run.best.loss


@pytest.mark.parametrize(
    ("factor", "config", "notice"),
    [("1e12", "", "long formulas may win"), ("1e-12", "cascade.gamma = 1e-4", "Lower it")],
)
def test_a_price_that_is_out_of_scale_gets_a_notice(caplog, factor, config, notice):
    evolve.run(write_problem(f"return {factor} * error_of(formula)", config), candidates=1)
    assert notice in caplog.text
    assert "gamma" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("offset", [-1000, 1000])
def test_a_constant_in_the_loss_does_not_hide_gains(offset):
    run = evolve.run(write_problem(f"return error_of(formula) + {offset}"), candidates=400)
    assert run.best.train_loss - offset < 0.03


@pytest.mark.slow
def test_a_slow_loss_is_spent_on_candidates_and_the_run_says_what_it_can_afford(caplog):
    config = case("slow-loss")
    source = Path("slow-loss/problem.py")
    source.write_text(source.read_text().replace("sleep(1)", "sleep(0.02); print(file=log)"))
    source.write_text("log = open('calls.txt', 'a', 1)\n" + source.read_text())
    run = evolve.run(config, time=2, settings={"workers": 1})
    assert "this run can afford about" in caplog.text
    assert len(Path("slow-loss/calls.txt").read_text()) < 30 + 4 * run.candidates
    assert run.best.origin == "mutation"


@pytest.mark.slow
def test_a_noisy_loss_gets_a_notice_and_an_ordinary_one_none(caplog):
    evolve.run(write_problem(), candidates=1)
    assert caplog.text == ""
    evolve.run(case("noisy-loss"), out="run", candidates=1)
    assert "not repeatable" in caplog.text
    assert evolve.resume("run", candidates=1).candidates == 2
