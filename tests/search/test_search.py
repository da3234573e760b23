"""Searches with no model, from the command line to the stored result."""

import csv
import io
import json
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import evolve
from evolve_evaluator.formula import parse
from evolve_evaluator.formula.numeric.values import evaluate
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.loop import Loops
from evolve_evaluator.radar.scenarios import draw_scenarios
from evolve_evaluator.radar.settings import RadarSettings
from tests.support import (
    cli,
    cli_json,
    front_of,
    kill_and_outlive,
    query,
    started,
    wait_for,
    write_problem,
)

CANDIDATES = 1200


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("radar") / "run"
    done = cli("run", "--candidates", CANDIDATES, "--workers", 2, "--seed", 7, "--out", out)
    assert "No model is used" in done.stderr
    assert "until 1,200 candidates" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    return out


def test_a_short_search_beats_the_papers_formula_at_both_sizes(folder):
    result = cli_json("best", folder)
    assert result["run"] == str(folder)
    assert result["candidates"] == CANDIDATES
    assert result["calls"] == 0
    best, paper = result["best"], result["baselines"]["paper"]
    assert best["test_loss"] < paper["test_loss"]
    assert best["test_generalization_loss"] < paper["test_generalization_loss"]
    assert best in result["front"]
    losses = [each["train_loss"] + each["generalization_loss"] for each in result["front"]]
    assert losses == sorted(losses, reverse=True)


@pytest.mark.slow
def test_what_is_printed_is_what_was_scored(folder):
    best = cli_json("best", folder)["best"]
    scored = cli_json("score", best["formula"])
    shared = [
        "formula",
        "nodes",
        "layer",
        "status",
        "train_loss",
        "generalization_loss",
        "loss",
        "fitness",
        "error",
    ]
    for key in shared:
        assert scored[key] == best[key], key


def test_the_best_formula_holds_in_a_tracker_and_best_says_how_well(folder):
    best = evolve.open_run(folder).best
    fresh = Loops.drawn(RadarSettings(), 1500, (30, 30), 99).excess(parse(best.formula))
    assert fresh < 0.005
    assert best.test_figures["closed_loop"] == pytest.approx(fresh, abs=0.004)
    assert ", closed loop " in cli("best", folder).stdout


def test_the_front_keeps_its_gaps_in_single_precision_on_10000_fresh_scenarios(folder):
    settings = RadarSettings()
    data = Dataset(draw_scenarios(settings, 10_000, (10, 30), np.random.default_rng(99)), settings)
    for record in evolve.open_run(folder).front:
        tree = parse(record.formula)
        single = evaluate(tree, data.single_inputs, data.inputs.length).astype(float)
        assert data.loss(single) == pytest.approx(data.loss(data.scores(tree)), rel=0.01)


@pytest.mark.slow
def test_the_result_is_the_same_on_one_worker_and_across_a_kill(folder):
    with started(
        "run", "--candidates", CANDIDATES, "--workers", 1, "--seed", 7, "--out", "run"
    ) as process:
        wait_for(lambda: len(query("run", "SELECT id FROM candidates")) > 30)
        assert kill_and_outlive(process)
    killed = evolve.open_run("run")
    stored = [record.formula for record in killed.formulas()]
    assert killed.state == "interrupted"
    assert killed.candidates < CANDIDATES
    resumed = evolve.resume("run")
    assert [record.formula for record in resumed.formulas()][: len(stored)] == stored
    assert front_of(resumed) == front_of(evolve.open_run(folder))
    assert resumed.candidates == CANDIDATES


@pytest.mark.slow
def test_a_run_that_is_extended_equals_one_that_never_stopped(folder):
    assert evolve.run(out="run", candidates=777, settings={"seed": 7}).candidates == 777
    extended = evolve.resume("run", candidates=CANDIDATES - 777)
    assert front_of(extended) == front_of(evolve.open_run(folder))
    assert extended.candidates == CANDIDATES


@pytest.mark.slow
def test_another_seed_searches_differently():
    first, second = (
        evolve.run(write_problem(), candidates=100, settings={"seed": n}) for n in (1, 2)
    )
    assert front_of(first) != front_of(second)


@pytest.mark.slow
def test_show_traces_a_formula_back_to_the_seed(folder):
    shown = cli_json("show", folder)
    assert shown["ancestors"][0]["origin"] == "seed"
    assert shown["parents"][0] == shown["ancestors"][-1]["id"]
    text = cli("show", folder, "--id", shown["id"]).stdout
    for expected in (shown["formula"], "change against parent", "90th percentile gap", "worst gap"):
        assert expected in text


@pytest.mark.slow
def test_export_lists_every_stored_formula(folder):
    lines = [
        json.loads(line) for line in cli("export", folder, "--to", "jsonl").stdout.splitlines()
    ]
    rows = list(csv.DictReader(io.StringIO(cli("export", folder, "--to", "csv").stdout)))
    assert len(lines) == len(rows) == len(query(folder, "SELECT id FROM candidates"))
    assert [float(row["loss"]) for row in rows] == [line["loss"] for line in lines]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_the_run_with_its_best_and_the_command_to_resume(number):
    with started("run", write_problem(), "--candidates", 10**9, "--out", "my run") as process:
        wait_for(lambda: len(query("my run", "SELECT id FROM candidates")) > 5)
        assert "still running" in cli("resume", "my run", code=2).stderr
        assert evolve.open_run("my run").state == "running"
        process.send_signal(number)
        out, err = process.communicate(timeout=20)
    assert process.returncode == 130
    assert evolve.open_run("my run").best.formula in out
    assert "evolve resume 'my run'" in err
    assert evolve.resume("my run", time=0.3).state == "finished"


@pytest.mark.slow
def test_a_time_budget_ends_a_run_in_the_middle_of_a_slow_candidate():
    """One batch would take over a minute."""
    config = write_problem("import time; time.sleep(0.2); return error_of(formula)")
    began = time.monotonic()
    assert evolve.run(config, time=1).state == "finished"
    assert time.monotonic() - began < 30


@pytest.mark.slow
def test_the_latest_run_is_the_default_and_runs_lists_all():
    config = write_problem()
    first, second = (evolve.run(config, candidates=count) for count in (10, 20))
    Path("runs/broken").mkdir()
    assert cli_json("best")["run"] == str(second.folder)
    Path("runs/broken/run.db").write_text("not a database" * 20)
    listed = {entry["run"]: entry["state"] for entry in cli_json("runs")}
    assert listed == {
        str(first.folder): "finished",
        str(second.folder): "finished",
        "runs/broken": "unreadable",
    }
