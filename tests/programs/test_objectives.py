"""Objectives of a user's choice: which program is best, what is on the front, what is shown."""

import re
from pathlib import Path

import pytest

import evolve
from tests.support import cli, cli_json, guess, proposed, run_with, write_task

TOUR = """
import runpy
def evaluate(path):
    length, turns = runpy.run_path(path)["answer"]()
    return {"length": length, "turns": turns, "spare": float("nan")}
def evaluate_test(path):
    return {"length": evaluate(path)["length"] + 100, "turns": 0}
"""
START = "# EVOLVE-BLOCK-START\ndef guess():\n    return 10, 5\n# EVOLVE-BLOCK-END\nanswer = guess\n"


def tour(server, replies, objectives, **budget):
    server.script = [guess(f"return {each}") for each in replies]
    settings = {"program.objectives": objectives}
    return run_with(
        server, len(replies), config=write_task(TOUR, START), settings=settings, **budget
    )


def test_the_first_objective_picks_the_best_and_the_front_is_the_pareto_set(server):
    run = tour(server, ["7, 9", "12, 2", "8, 9", "9, 4"], ["min length", "min turns"])
    assert [(r.metrics["length"], r.metrics["turns"]) for r in run.front] == [
        (12, 2),
        (9, 4),
        (7, 9),
    ]
    assert run.best.score == 7
    assert run.best.loss == 7
    assert run.best.change == -3
    assert run.best.test_score == 107
    assert run.best.nodes == 5


@pytest.mark.slow
def test_the_model_and_the_user_are_told_of_each_objective_in_its_direction(server):
    tour(server, ["7, 9", "8, 3"], ["min length", "max turns"])
    request = server.requests[1].text
    assert "`length` is as low as possible" in request
    assert "`turns` should be high" in request
    assert "It got length 7, turns 9, better than its parent" in request
    shown = cli("best", "run").stdout
    assert re.search(r"id +lines +length +turns +test length", shown)
    assert "lowered the length by" in shown
    assert re.search(r"change against parent +-3\n", cli("show", "run").stdout)
    assert "Length against model calls" in Path(cli("report", "run").stdout.strip()).read_text()


@pytest.mark.parametrize(
    ("objective", "goal", "calls"), [("min length", 7, 2), ("max length", 11, 3)]
)
def test_stop_at_follows_the_first_objectives_direction(server, objective, goal, calls):
    assert tour(server, ["8, 0", "7, 0", "11, 0", "1, 0"], [objective], stop_at=goal).calls == calls


def test_tuning_lowers_what_is_to_be_lowered():
    task = write_task(TOUR, START.replace("10,", "10.0,"))
    assert (
        evolve.run(task, candidates=20, settings={"program.objectives": ["min length"]}).best.score
        < 10
    )


def test_a_program_that_lacks_an_objective_or_says_that_it_failed_is_rejected(server):
    evaluator = """
        import runpy
        def evaluate(path):
            value = runpy.run_path(path)["answer"]()
            return {1: {"length": 5}, 2: {"size": 1}, 3: {"length": -1, "error": "no tour"}}[value]
    """
    server.script = [guess("return 2"), guess("return 3")]
    run = run_with(
        server, 2, config=write_task(evaluator), settings={"program.objectives": ["min length"]}
    )
    lacking, failed = proposed(run)
    assert "no number for the objective length" in lacking.error
    assert failed.error == "no tour"
    assert run.best.origin == "seed"


@pytest.mark.slow
def test_time_is_measured_from_outside_for_an_evaluator_that_gives_no_number(server):
    evaluator = (
        "import runpy\ndef evaluate(path):\n    runpy.run_path(path)['guess']()\n    return {}"
    )
    slow = START.replace("return 10, 5", "return sum(range(20_000_000))")
    server.script = [guess("return 0")]
    settings = {"program.objectives": ["min cpu_seconds", "min memory_mb"]}
    run = run_with(server, config=write_task(evaluator, slow), settings=settings)
    assert run.best.origin == "openai/m"
    assert run.best.metrics["cpu_seconds"] == run.best.score
    assert run.best.metrics["memory_mb"] > 0


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        (["min lenght"], "no number for the objective lenght; did you mean length"),
        (["min spare"], "no number for the objective spare"),
        (["length"], 'write "min NAME" or "max NAME"'),
        (["min length", "max length"], "length is given twice"),
    ],
)
def test_a_wrong_objective_is_named_before_the_first_call(server, objectives, message):
    with pytest.raises(evolve.InputError, match=message):
        tour(server, ["1, 1"], objectives)
    assert server.requests == []


@pytest.mark.slow
def test_flags_give_the_description_and_the_objectives_in_their_order():
    task = write_task(TOUR, START)
    check = cli_json(
        "check", task, "--maximize", "turns", "--minimize", "length", "--describe", "Go round."
    )
    assert check["seeds"][0]["score"] == 5
    assert "Go round." in check["prompt"][0]["content"]
    check = cli_json("check", task, "--minimize", "length", "--maximize", "turns")
    assert check["seeds"][0]["score"] == 10
    assert "for a program's task" in cli("run", "--minimize", "length", code=2).stderr


def test_a_mean_of_metrics_says_how_to_choose_and_leaves_feature_dimensions_out(server, caplog):
    evaluator = TOUR.replace(', "spare": float("nan")', "")
    server.script = [guess("return 1, 500")]
    yaml = "database: {feature_dimensions: [turns]}"
    run = run_with(server, config=write_task(evaluator, START, config__yaml=yaml))
    assert run.best.score == 10
    assert "the mean of length, and higher wins" in caplog.text
    assert "--minimize NAME" in caplog.text
