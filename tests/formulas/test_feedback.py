"""What a model is told."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import evolve
from evolve.llm.prompt import count_tokens
from evolve.results.reading import read_run
from tests.support import query, run_with


def last_request(server):
    return server.requests[-1].body["messages"][-1]["content"]


def table(law, names="abc", noise=0.0):
    rng = np.random.default_rng(0)
    columns = rng.uniform(1, 3, (len(names), 400))
    target = law(*columns) + rng.normal(0, noise, 400)
    np.savetxt(
        "t.csv",
        np.c_[columns.T, target],
        delimiter=",",
        header=",".join([*names, "y"]),
        comments="",
    )
    Path("t.toml").write_text('problem = "table"\ntable = {file = "t.csv", target = "y"}')
    return "t.toml"


@pytest.mark.slow
def test_after_one_good_formula_every_request_shows_it_and_builds_on_it(server):
    server.script = ["X13**0.7*X9**0.1 - 1e-9*X8"]
    server.respond = lambda r: f"X{r.number % 20 + 1} + X9*X{r.number % 7 + 1}\nX9**{r.number}/X2"
    best = run_with(server, calls=41, config="radar", settings={"search.vetting": False}).best
    assert all(f"Best: {best.formula}" in request.text for request in server.requests[1:])
    losses = {record.id: record.loss for record in evolve.open_run("run").formulas()}
    parents = [json.loads(ids) for (ids,) in query("run", "SELECT parents FROM calls")][1:]
    assert all(losses[id] < 3 * best.loss for ids in parents for id in ids)
    assert 0 < parents.count([]) <= 10
    assert max(count_tokens(request.body["messages"]) for request in server.requests) <= 3000
    assert len({request.body["messages"][0]["content"] for request in server.requests}) == 1
    assert len({request.text.rpartition("# Your turn")[2] for request in server.requests[:3]}) == 3
    assert any("has not moved" in request.text for request in server.requests)


@pytest.mark.slow
def test_radar_requests_give_worst_cases_and_ranges_on_all_the_judged_data(server):
    run_with(server, config="radar")
    text = server.requests[0].text
    for expected in ("(power given), (power wanted)", "targets N (10 to 100,", "X9 <= X11"):
        assert expected in text


@pytest.mark.slow
def test_the_error_along_a_variable_has_the_right_direction_and_size(server):
    server.script = ["2*a"]
    run_with(server, calls=2, config=table(lambda a, b, c: 9 * a * (1 + 0.1 * b)))
    curve = re.search(r"(?m)b \(explains (\d+)%\) at (.*)", last_request(server))
    steps = [float(step) for step in re.findall(r": ([-+][\d.]+)%", curve[2])]
    assert int(curve[1]) > 95
    assert steps == sorted(steps)
    assert steps[0] == pytest.approx(-8.3, abs=1)
    assert steps[-1] == pytest.approx(8.3, abs=1)
    assert "c (explains" not in last_request(server)


@pytest.mark.slow
def test_noise_is_not_presented_as_a_pattern(server):
    server.script = ["a*b"]
    run_with(server, calls=2, config=table(lambda a, b, c: a * b, noise=0.1))
    assert "No curve" in last_request(server)
    assert "favours" not in last_request(server)


def test_a_problem_with_only_a_loss_is_told_which_changes_help(server):
    run_with(server)
    assert re.search(r"\(f\)(\*y\*\*0\.\d| \+ [\d.]+\*.*y).*  # L1 ", last_request(server))
    assert "x: the first input (1 to 2," in server.requests[0].text


@pytest.mark.slow
def test_a_model_hears_what_fitting_and_pruning_did_and_errors_go_stale(server):
    server.script = ["max(a*b**1.7, 1e-9)  # mine\na + nonsense"]
    server.respond = lambda request: f"a + {request.number}*c"
    run_with(server, calls=5, config=table(lambda a, b, c: a * b**2))
    second = server.requests[1].text
    outcome = r"1e-9\)  # mine\n  Scored as a\*b\*\*2  #\d+: 5 nodes, .* better than #1 \(L "
    assert re.search(outcome, second)
    assert ["nonsense" in r.text for r in server.requests] == [False, True, True, True, False]


def test_a_call_that_gave_only_a_mistake_gets_one_repair_turn(server):
    server.respond = lambda request: "sqrt(x - 9)  # a root"
    run_with(server, calls=3)
    assert query("run", "SELECT task FROM calls") == [("explore",), ("repair",), ("explore",)]
    assert re.search(r"Repair.*\n.*# a root\n.*is NaN", server.requests[1].text)


@pytest.mark.slow
def test_a_small_formula_far_behind_the_best_still_reaches_the_front(server):
    server.script = ["a*b**2 + 0.1*c", "a*b*b"]
    run = run_with(server, calls=2, config=table(lambda a, b, c: a * b**2 + 0.1 * c))
    assert [record.nodes for record in run.front] == [1, 5, 9]
    assert run.front[1].proposal == "a*b*b"


@pytest.mark.slow
def test_constants_that_start_far_off_are_still_fitted(server):
    server.script = ["sin(2*a)*b"]
    run = run_with(server, config=table(lambda a, b, c: np.sin(5 * a) * b))
    assert run.best.formula == "b*sin(5*a)"


@pytest.mark.slow
@pytest.mark.parametrize("goal", [0.05, "5%"])
def test_stop_at_ends_a_run_alike_on_any_workers_and_can_be_lowered_on_resume(goal):
    config = table(lambda a, b, c: a * np.exp(b) / c)
    one, two = (evolve.run(config, stop_at=goal, settings={"workers": n}) for n in (1, 2))
    assert one.best.formula == two.best.formula
    assert one.candidates == two.candidates
    assert one.best.train_loss + one.best.generalization_loss <= 2 * 0.05
    assert evolve.resume(two.folder).candidates == two.candidates
    assert evolve.resume(two.folder, stop_at=1e-9).best.loss < 2e-9
    assert evolve.resume(one.folder, candidates=30).candidates == one.candidates + 30


def test_a_seed_that_is_good_enough_costs_no_call(server):
    assert run_with(server, calls=5, stop_at=100).calls == len(server.requests) == 0


@pytest.mark.slow
def test_a_few_rows_or_zero_targets_get_no_false_statement(server):
    Path("t.csv").write_text("x,y\n" + "".join(f"{n},{3 * n * n * (n % 2)}\n" for n in range(12)))
    Path("t.toml").write_text('problem = "table"\ntable = {file = "t.csv", target = "y"}')
    run_with(server, config="t.toml")
    assert not re.search("No variable|No curve|median error", server.requests[0].text)


def test_the_same_formula_twice_is_one_improvement_and_superscripts_are_powers(server):
    server.respond = lambda request: "x²*y*x⁻¹ + 2*x"
    assert run_with(server, calls=3).best.train_loss < 1e-20
    assert read_run("run").progress.models["openai/m"].improvements == 1
