"""A run ends with test figures and a comparison, within its time, and counts gains honestly."""

import logging
import math
import signal
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

import evolve
from evolve.population.candidate import Candidate, Evaluation
from evolve.population.gain import Gain
from evolve.population.ranking import Objective, Ranking
from evolve.programs.kind import ProgramKind
from evolve.results.reading import read_run
from evolve.search import budget, ticker
from evolve.search.outcomes import FinalResult
from evolve.search.state import _beats
from evolve.store.records import Comparison
from tests.support import (
    EVALUATOR,
    cli,
    guess,
    run_with,
    started,
    write_problem,
    write_task,
)

pytestmark = pytest.mark.slow


def task_whose_test_takes(seconds):
    test = f"def evaluate_test(path):\n    time.sleep({seconds})\n    return evaluate(path)\n"
    return write_task(f"import time\n{EVALUATOR}\n{test}")


class Comparer:
    """A Comparer stands in for the programs' comparison, and notes what it is given."""

    def __init__(self):
        self.calls = []
        self.gain = Gain.exact(1.0)
        self.fresh_score = None

    def __call__(self, best, start, seconds):
        self.calls.append((best, start, seconds))
        id, evaluation = best.candidate.id, best.candidate.evaluation
        fresh = {}
        if self.fresh_score is not None:
            metrics = {**evaluation.metrics, "score": self.fresh_score}
            fresh[id] = replace(evaluation, metrics=metrics)
        result = FinalResult(Comparison(id, 0.0, 1.0, self.gain, False, 1), fresh)
        return partial(giving, result)


def giving(result, judge):
    return result


@pytest.fixture
def comparer(monkeypatch):
    monkeypatch.setattr(ProgramKind, "compare", Comparer())
    return ProgramKind.compare


def test_the_front_is_tested_on_all_workers():
    note = f"open({str(Path('pids').absolute())!r}, 'a').write(f'{{os.getpid()}} ')"
    config = write_problem(f"""
        import os
        if split == "test" and formula(x=x, y=y)[0] != x[0]:
            {note}
        return error_of(formula)
    """)
    run = evolve.run(config, candidates=60, settings={"workers": 2})
    assert all(each.test_loss is not None for each in run.front)
    assert len(set(Path("pids").read_text().split())) == 2


def test_the_comparison_gets_the_test_figures_and_is_made_once_for_each_best(server, comparer):
    server.script = [guess("return 2"), guess("return 0"), guess("return 3")]
    run_with(server, config=task_whose_test_takes(0))
    [(best, start, seconds)] = comparer.calls
    assert best.test_metrics == {"test_score": -1.25}
    assert start.test_metrics == {"test_score": -2.25}
    assert seconds == math.inf
    evolve.resume("run", calls=1)
    assert len(comparer.calls) == 1
    evolve.resume("run", calls=1)
    assert len(comparer.calls) == 2


def test_what_a_time_limit_leaves_unmeasured_a_resume_measures_once(monkeypatch, caplog, comparer):
    monkeypatch.setattr(budget, "_LEAST_ENDING_SECONDS", 0.3)
    monkeypatch.setattr(ticker, "_INTERVAL_SECONDS", 0.5)
    caplog.set_level(logging.INFO)
    run = evolve.run(task_whose_test_takes(3), out="my run", time=0.3)
    assert run.state == "finished"
    assert run.best.test_score is None
    assert "and the gain over the start. To finish: evolve resume 'my run'" in caplog.text

    caplog.clear()
    resumed = evolve.resume("my run")
    assert resumed.candidates == run.candidates
    assert resumed.best.test_score == resumed.best.score
    assert len(comparer.calls) == 1
    assert "Still measuring the test figures of" in caplog.text
    assert "To finish" not in caplog.text

    caplog.clear()
    evolve.resume("my run")
    assert "has used its budget" in caplog.text


def test_a_comparison_that_had_no_time_for_an_interval_is_left_to_a_resume(caplog, comparer):
    comparer.gain = None
    evolve.run(write_task(), out="run", time=100, candidates=1)
    assert 0 < comparer.calls[0][2] < 120
    assert "before measuring the gain over the start" in caplog.text
    evolve.resume("run")
    evolve.resume("run")
    assert [seconds for _, _, seconds in comparer.calls[1:]] == [math.inf]


def test_a_goal_that_fresh_figures_miss_leaves_the_run_finished_and_a_resume_searches_on(
    server, caplog, comparer
):
    comparer.fresh_score = -4.0
    run = run_with(server, calls=5, config=write_task(), stop_at=-3)
    assert (run.state, run.calls) == ("finished", 0)
    assert "falls short of --stop-at" in caplog.text
    comparer.fresh_score, server.script = None, [guess("return 3")]
    assert evolve.resume("run").calls == 1


def test_a_slow_ending_shows_progress_in_a_pipe_and_a_signal_ends_it():
    with started("run", task_whose_test_takes(50), "--candidates", 1, "--out", "run") as process:
        assert any("Still measuring" in line for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=30)
    assert process.returncode == 130
    assert evolve.open_run("run").state == "interrupted"


def improvements():
    return read_run("run").progress.models["openai/m"].improvements


def test_a_program_that_is_only_shorter_or_different_is_no_improvement(server):
    bodies = ["x = 3\nreturn x", "return 2", "import os\nreturn 0", "return 1 / 0", "return 1.5"]
    server.script = [guess(body) for body in bodies]
    run_with(server, calls=5, config=write_task())
    assert improvements() == 1


def test_a_reply_of_several_better_formulas_is_one_improvement(server):
    server.script = ["x*y + 2*x\n3.5*x", "y"]
    run_with(server, calls=2)
    assert improvements() == 1


@pytest.mark.parametrize(("precedence", "counts"), [(0, False), (1, True)])
def test_a_better_noisy_score_is_an_improvement_only_if_it_won_a_race(precedence, counts):
    parent = Candidate("", Evaluation(4, "ok", {"score": 1, "lines": 1}, standard_error=0.1))
    child = Candidate("", Evaluation(4, "ok", {"score": 2, "lines": 1}, precedence=precedence))
    assert _beats(child, parent, Ranking((Objective("score", "max"),), "lines")) == counts


def test_a_run_of_failed_edits_gets_advice_on_edits_that_works(server, caplog):
    server.respond = lambda request: "<<<<<<< SEARCH\nabsent\n=======\nnew\n>>>>>>> REPLACE"
    run_with(server, config=write_task())
    assert "--set program.edits=false" in caplog.text
    assert "absent" in cli("export", "run", "--to", "csv").stdout
    Path("run").rename("first")
    run_with(server, config="task", settings={"program.edits": False})
    assert "SEARCH" not in server.requests[-1].text
