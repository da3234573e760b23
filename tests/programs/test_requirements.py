"""A program that misses a requirement, or whose result admits a failure, is never the best."""

import shutil
from pathlib import Path

import pytest

from evolve_evaluator.errors import InputError
from tests.programs.projects import numbered_cases, solver, write_solver
from tests.support import DATA, guess, proposed, run_with, write_task


def returning(expression):
    head = "import numpy, runpy\n\ndef evaluate(path):\n    x = runpy.run_path(path)['answer']()\n"
    return write_task(f"{head}    return {expression}\n")


def test_a_missed_requirement_is_named_to_the_model(server):
    task = returning("{'combined_score': x, 'success_rate': min(1, 2 / x)}")
    server.script = [guess("return 50"), guess("return 2")]
    required = {"program.require": ["success_rate >= 1", "seconds<60", "lines <= 2e1"]}
    run = run_with(server, 2, config=task, settings=required)
    assert proposed(run)[0].error == "it misses the requirement `success_rate >= 1`, with 0.04"
    assert "success_rate >= 1`, with 0.04" in server.requests[1].text
    assert run.best.score == 2


def test_a_requirement_holds_on_the_validation_cases_too(server):
    keys = {"validation_cases": "valid/*.in", "require": "combined_score < 100"}
    server.script = [solver("echo $((2 * n))")]
    run = run_with(server, config=write_solver(beside=numbered_cases([70], "valid"), **keys))
    assert run.best.score == 70


def test_a_start_that_misses_a_requirement_gives_way_to_a_lower_score(server):
    server.script = [guess("return 0.5")]
    task, required = returning("{'combined_score': x}"), {"program.require": "score < 1"}
    assert run_with(server, config=task, settings=required).best.score == 0.5


@pytest.mark.parametrize(
    ("requirement", "message"),
    [("rate at least 1", "seconds <= 0.5"), ("rat >= 1", "requirement rat; did you mean rate")],
)
def test_a_bad_requirement_is_named_before_any_call(server, requirement, message):
    task = returning("{'combined_score': x, 'rate': 1}")
    with pytest.raises(InputError, match=message):
        run_with(server, config=task, settings={"program.require": [requirement]})


def test_a_crash_that_scores_minus_one_does_not_beat_negative_scores(server):
    shutil.copytree(DATA / "programs" / "failure-wins", "task")
    server.script = [Path("task/reply.md").read_text()]
    run = run_with(server, config="task")
    assert run.best.score == -50
    assert "NameError" in proposed(run)[0].error


@pytest.mark.parametrize(
    ("sound", "failed"),
    [
        ("{'combined_score': -5}", "{'runs': 0.0}"),
        ("{'combined_score': -5}", "{'combined_score': 0, 'valid': False}"),
        ("{'a': -5, 'b': 1}", "{'b': 1}"),
    ],
)
def test_a_result_that_lacks_the_score_or_flags_a_failure_does_not_win(server, sound, failed):
    server.script = [guess("return 2")]
    assert run_with(server, config=returning(f"{sound} if x == 1 else {failed}")).best.id == 1


@pytest.mark.parametrize("harmless", ["''", "'None'", "None", "0.25", "'1e-3'"])
def test_an_error_that_names_no_failure_is_a_metric(server, harmless):
    server.script = [guess("return 2")]
    task = returning(f"{{'combined_score': x, 'error': {harmless}}}")
    assert run_with(server, config=task).best.status == "ok"


def test_every_metric_counts_and_a_large_array_does_no_harm(server):
    first = "{f'm{n}': x for n in range(100)}"
    others = (
        "{f'n{n}': -x for n in range(300)} | {f'a{n}': numpy.ones((99, 99))/3 for n in range(99)}"
    )
    server.script = [guess("return 2")]
    run = run_with(server, config=returning(f"{first} | {others} | {{'big': numpy.ones(10**7)}}"))
    assert (run.best.id, proposed(run)[0].score) == (1, -1)
