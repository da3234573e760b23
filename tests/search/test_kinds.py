"""One contract for every kind of candidate: run, kill, resume, inspect, report, Dask."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

import evolve
from tests.support import (
    cli,
    cli_json,
    front_of,
    guess,
    kill_and_outlive,
    query,
    run_with,
    started,
    wait_for,
    write_problem,
    write_task,
)
from tests.workers.test_cluster import scheduler, worker  # noqa: F401

MARKUP = "<script>alert(1)</script>\x1b[31m"


@dataclass
class Example:
    write: object
    field: str
    """Of the JSON, with its text."""
    judge: str
    """The file that scores it."""
    good_reply: str
    goal: float
    """One that only the good reply reaches."""


KINDS = {
    "formulas": Example(
        lambda: write_problem(folder="task"),
        "formula",
        "problem.py",
        f"x*y + 2*x  # {MARKUP}",
        1e-9,
    ),
    "programs": Example(
        write_task, "program", "evaluator.py", guess(f"return 3.25  # {MARKUP}", MARKUP), -1e-9
    ),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.mark.slow
def test_a_run_that_is_killed_and_moved_resumes_to_the_same_result(kind):
    config = kind.write()
    whole = evolve.run(config, candidates=250, settings={"workers": 2})
    with started("run", config, "--candidates", 250, "--workers", 1, "--out", "run") as process:
        wait_for(lambda: len(query("run", "SELECT id FROM candidates")) > 1)
        assert kill_and_outlive(process)
    assert evolve.open_run("run").state == "interrupted"
    shutil.rmtree("task")
    Path("run").rename("moved")
    resumed = evolve.resume("moved")
    assert resumed.state == "finished"
    assert resumed.candidates == 250
    assert front_of(resumed) == front_of(whole)


def test_a_changed_problem_is_refused_until_it_is_scored_again(kind):
    before = evolve.run(kind.write(), out="run", candidates=30)
    with Path("task", kind.judge).open("a") as file:
        file.write("\nCHANGED = True\n")
    with pytest.raises(evolve.InputError, match="--rescore"):
        evolve.resume("run", candidates=1)
    after = evolve.resume("run", rescore=True)
    assert after.best.origin == "rescore"
    assert after.best.loss == before.best.loss


@pytest.mark.slow
def test_after_a_rescore_the_gain_is_counted_from_the_seeds_new_score(kind):
    evolve.run(kind.write(), out="run", candidates=30)
    path = Path("task", kind.judge)
    path.write_text(path.read_text().replace("3.25", "4.25").replace("2 * x", "3 * x"))
    run = evolve.resume("run", rescore=True, candidates=10)
    seed = next(r for r in run.formulas() if r.origin == "seed" and not r.outdated)
    gains = [each["gain"] for each in cli_json("best", "run")["contributions"].values()]
    assert sum(gains) == pytest.approx(seed.loss - run.best.loss)


def test_a_resume_replaces_stop_at_even_with_a_value_that_is_met(kind):
    evolve.run(kind.write(), out="run", candidates=10)
    goal = 1e9 if kind.field == "formula" else -1e9
    evolve.resume("run", stop_at=goal)
    assert f"It has reached --stop-at {goal:g}" in cli("best", "run").stdout


@pytest.mark.slow
def test_a_models_result_stops_the_run_and_can_be_looked_at_without_running_anything(kind, server):
    server.script = ["No idea.", kind.good_reply]
    best = run_with(server, calls=9, config=kind.write(), stop_at=kind.goal).best
    assert len(server.requests) == 2
    assert best.origin == "openai/m"
    for folder in ("task", "run/problem"):
        Path(folder, kind.judge).write_text(f"open({str(Path('executed').absolute())!r}, 'w')")

    shown = cli_json("show", "run")
    texts = {"formula": None, "program": None, kind.field: best.text}
    assert {name: shown[name] for name in texts} == texts
    assert shown["reply"] == kind.good_reply
    assert shown["ancestors"][0]["origin"] == "seed"
    assert cli_json("best", "run")["best"]["id"] == best.id
    lines = cli("export", "run", "--to", "jsonl").stdout.splitlines()
    assert [json.loads(line)["status"] for line in lines] == ["ok", "rejected", "ok"]
    terminal = cli("best", "run").stdout + cli("show", "run").stdout
    assert "wrote in call 2" in terminal
    assert "\x1b" not in terminal
    page = Path(cli("report", "run").stdout.strip()).read_text()
    assert "&lt;script&gt;alert" in page
    assert "<script>alert" not in page
    assert not Path("executed").exists()


@pytest.mark.slow
def test_a_cluster_gives_the_result_of_a_local_run(kind, scheduler):  # noqa: F811
    config = kind.write()
    with worker(scheduler):
        remote = evolve.run(config, candidates=150, settings={"scheduler": scheduler})
    assert front_of(remote) == front_of(evolve.run(config, candidates=150))
