"""Cases go through the four layers, on one worker or on several."""

import shutil
from pathlib import Path

import pytest

import evolve
from evolve_evaluator.errors import InputError
from tests.programs.projects import numbered_cases, solver, write_project, write_solver
from tests.support import PROGRAM, cli, guess, proposed, run_with, write_task

UNSEEN = numbered_cases([701, 703], "valid") | numbered_cases([901, 903], "test")
SETS = {"validation_cases": "valid/*.in", "test_cases": "test/*.in"}
LOG = '\n[sandbox]\nwrite = ["../log.txt"]'


def logged():
    return Path("log.txt").read_text().splitlines()


def test_metrics_are_means_over_the_cases(server):
    server.script = [solver('echo "{\\"combined_score\\": $((n + 1)), \\"twice\\": $((2 * n))}"')]
    best = run_with(server, config=write_solver([1, 2, 6])).best
    assert best.cases == {"train/00.in": 2, "train/01.in": 3, "train/02.in": 7}
    assert (best.score, best.metrics["twice"], best.layer) == (4, 6, 3)


@pytest.mark.slow
def test_layer_2_drops_only_what_is_far_behind(server):
    mixed = "if [ $n = 2 ]; then echo 3; else echo 0; fi"
    server.script = [solver("echo 0"), solver("echo $n.0e-0 # equal"), solver(mixed)]
    behind, equal, better_on_one = proposed(run_with(server, 3, config=write_solver()))
    assert (behind.layer, behind.status, len(behind.cases)) == (2, "penalized", 5)
    assert "far behind" in behind.error
    assert (equal.layer, better_on_one.layer) == (3, 3)


def test_layer_2_keeps_what_gains_on_another_objective(server):
    config = write_solver(objectives=["max score", "min lines"])
    server.script = ["```sh\necho 0\n```"]
    assert [each.score for each in run_with(server, config=config).front] == [0, 5.5]


@pytest.mark.slow
def test_a_failed_case_ranks_below_any_score_and_gets_a_repair(server):
    server.script = [solver("[ $n != 3 ] || exit 7; echo 100"), solver("echo 6")]
    run = run_with(server, 2, config=write_solver())
    failing = proposed(run)[0]
    assert (failing.status, failing.score, failing.cases["train/02.in"]) == ("penalized", 100, None)
    assert "train/02.in: the command failed, with exit code 7" in server.requests[1].text
    assert run.best.score == 6


@pytest.mark.slow
def test_while_all_programs_fail_cases_the_one_that_fails_fewest_is_best(server):
    start = {"solve.sh": "read n; [ $n -gt 5 ] && echo 50\n"}
    server.script = [solver("[ $n -gt 1 ] && echo 1"), solver("[ $n -gt 7 ] && echo 99")]
    assert run_with(server, 2, config=write_solver(beside=start)).best.score == 1


@pytest.mark.slow
def test_validation_cases_pick_the_best_and_test_cases_only_report(server):
    server.script = [
        solver("if [ $n -lt 100 ]; then echo 5000; else echo 0; fi"),
        solver("if [ $n -gt 900 ]; then echo 0; else echo $((n + 1)); fi"),
        solver("if [ $n -gt 700 ]; then echo leaked $n >&2; exit 1; fi; echo 6000"),
        solver("if [ $n -lt 100 ]; then n=$((n + 1)); fi; echo $((n + 1))"),
    ]
    run = run_with(server, 4, config=write_solver(beside=UNSEEN, **SETS))
    overfitted, bad_on_test, leaking, tied = proposed(run)
    assert (overfitted.score, overfitted.train_loss, overfitted.layer) == (0, -5000, 4)
    assert bad_on_test.score == tied.score == 703
    assert leaking.error == "it failed a validation case"
    assert (run.best.id, run.best.test_score) == (tied.id, 903)
    for word in ("leaked 701", "valid/", "test/"):
        assert not any(word in request.text for request in server.requests)


@pytest.mark.slow
def test_a_best_that_fails_a_test_case_is_reported_with_the_cause(server):
    server.script = [solver("[ $n -lt 900 ] || exit 9; echo $((n + 1))")]
    assert run_with(server, config=write_solver(beside=UNSEEN, **SETS)).gain is None
    printed = " ".join(cli("best", "run").stdout.split())
    assert "test/00.in: the command failed, with exit code 9" in printed


@pytest.mark.parametrize("build", [None, "test -f train/00.in && ! ls valid/* test/*"])
def test_a_case_sees_no_other_and_nothing_that_an_earlier_one_wrote(server, build):
    found = f"find . $HOME {Path('project').resolve()}/*/* -name '*.in' -o -name mark"
    readable = f"cat {Path('project').resolve()}/*/*.in"
    count = (
        f"touch ~/seen; ({found} | grep -v ^{Path.cwd()}; {readable}) | wc -l; touch mark ~/mark"
    )
    files = UNSEEN | {"solve.sh": count + "\n"}
    server.script = ["no change"]
    start = run_with(server, config=write_solver(beside=files, build=build, **SETS)).best
    assert {*start.cases.values(), start.score, start.test_score} == {1}


def test_a_program_is_built_and_checked_once_for_all_its_cases(server):
    log = Path("log.txt").resolve()
    config = write_solver(
        build=f"cp solve.sh built.sh; echo build >> {log}",
        check=f"echo check >> {log}",
        command="sh built.sh < {case}; rm built.sh",
        top="workers = 1" + LOG,
    )
    server.script = [solver("echo 20")]
    assert run_with(server, config=config).best.score == 20
    assert logged() == ["build", "check"] * 2


@pytest.mark.slow
def test_slow_cases_of_one_program_run_on_several_workers(server):
    log = Path("log.txt").resolve()
    config = write_solver(top="workers = 2" + LOG)
    server.script = [solver(f"sleep 0.3; echo $HOME >> {log}; echo $((n + 1))")]
    best = run_with(server, config=config).best
    assert list(best.cases.values()) == list(range(2, 12))
    assert len(set(logged()[:10])) == 2


def test_an_evaluator_takes_a_case_which_may_be_a_folder(server):
    evaluator = """\
import pathlib, runpy

def evaluate(path, case):
    return runpy.run_path(path)["answer"]() * float(pathlib.Path(case, "n.txt").read_text())
"""
    files = {"p.py": PROGRAM, "evaluator.py": evaluator, "in/a/n.txt": "1", "in/b/n.txt": "2"}
    server.script = [guess("return 3.0")]
    best = run_with(server, config=write_project(files, file="p.py", cases="in")).best
    assert best.cases == {"in/a": 3, "in/b": 6}


def test_an_evaluator_that_takes_no_case_is_named(server):
    files = {"p.py": PROGRAM, "evaluator.py": "def evaluate(path): ...", "in/a": "1"}
    with pytest.raises(InputError, match="must take the program and a case"):
        run_with(server, config=write_project(files, file="p.py", cases="in"))


def test_a_dict_under_cases_counts_as_scores_by_case(server):
    evaluator = """\
    import runpy

    def evaluate(path):
        answer = runpy.run_path(path)["answer"]()
        return {"cases": {f"c{n}": answer if answer < 5 or n else float("nan") for n in range(300)}}
    """
    server.script = [guess("return 2.0"), guess("return 9.0")]
    run = run_with(server, 2, config=write_task(evaluator))
    assert (run.best.score, len(run.best.cases)) == (2, 300)
    assert proposed(run)[1].cases["c0"] is None


@pytest.mark.slow
def test_resume_notices_a_changed_case_and_goes_on_from_its_copy(server):
    config = write_solver(beside=UNSEEN, **SETS)
    server.script = [solver("echo $((n + 1))"), solver("echo $((n + 2))")]
    run_with(server, config=config)
    Path(config, "test/00.in").write_text("5\n")
    with pytest.raises(InputError, match="--rescore"):
        evolve.resume("run", calls=1)
    shutil.rmtree(config)
    assert evolve.resume("run", calls=1).best.test_score == 904
