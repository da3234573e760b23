"""Mistakes at the command line, and text that must stay text."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import cli, cli_json, run_with, write_problem


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["run", "--set", "search.islnds=2"], "did you mean islands"),
        (["run", "--workers", "0"], "workers = 0"),
        (["run", "--time", "soon"], "90s"),
        (["run", "nothing.toml"], "No config nothing.toml"),
        (["run", "paper"], "needs --model"),
        (["run", "--calls", "5"], "never reached"),
        (["run", "--base-url", "http://127.0.0.1:1"], "need a --model"),
        (["run", "--model", "openai/m"], "OPENAI_API_KEY"),
        (["run", "--set", 'seeds=["X9 + Y"]'], "unknown variable 'Y'"),
        (["run", "--set", "radar.min_power_w=1e6"], "min_power_w"),
        (["score", "X9", "--set", "radar.antenna_gain=1e200"], "too extreme"),
        (["best"], "no run under runs/"),
        (["resume", "nowhere"], "does not exist"),
        (["show", "."], "holds no run.db"),
        (["fit", "none.csv", "--target", "y"], "Cannot read"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_mistake_is_exit_2_with_a_short_message_and_leaves_nothing_behind(args, message):
    done = cli(*args, code=2)
    assert message in done.stderr.splitlines()[-1]
    assert done.stdout == ""
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_nothing_is_overwritten():
    config = write_problem(folder="p")
    cli("run", config, "--candidates", 5, "--out", "run")
    before = Path("run/run.db").read_bytes()
    assert "evolve resume" in cli("run", config, "--out", "run", code=2).stderr
    assert "not an empty folder" in cli("run", config, "--out", "p", code=2).stderr
    assert (
        "is a database" in cli("export", "run", "--to", "csv", "--out", "run/run.db", code=2).stderr
    )
    assert "exists already" in cli("init", "p", code=2).stderr
    assert "no formula 999" in cli("show", "run", "--id", 999, code=2).stderr
    assert Path("run/run.db").read_bytes() == before


@pytest.mark.slow
def test_score_takes_a_baselines_name_and_a_rejection_is_no_failure():
    assert cli_json("score", "high-snr")["train_loss"] == pytest.approx(0.2854, rel=0.03)
    rejected = cli_json("score", "-tanh(x) + q", "--config", write_problem())
    assert rejected["status"] == "rejected"
    assert rejected["layer"] == 1
    assert rejected["loss"] is None


@pytest.mark.slow
def test_a_models_text_stays_text(server):
    server.script = ["x*y + 2*x  # [red]\x1b[2J[/b] :smile: é\n-1*x  # =cmd|' /C calc'!A0;=1+1"]
    best = run_with(server).best
    shown = cli("show", "run", "--id", best.id).stdout
    assert "[red]\\x1b[2J[/b] :smile: é" in shown
    assert "\x1b" not in shown
    assert "\\xe9" in cli("show", "run", env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    rows = list(csv.DictReader(io.StringIO(cli("export", "run", "--to", "csv").stdout)))
    assert rows[-1]["idea"] == "'=cmd|' /C calc'!A0;'=1+1"
    assert rows[-1]["proposal"] == "'-1*x"


@pytest.mark.slow
def test_a_long_formula_is_never_broken():
    formula = " + ".join(f"{n}.2345678*x" for n in range(1, 10))
    env = os.environ | {"COLUMNS": "40"}
    config = write_problem(
        config=f'seeds = ["{formula}"]\n[search]\ntidying = false\nfitting = false'
    )
    assert formula in cli("score", formula, "--config", config, env=env).stdout


def test_help_imports_nothing_heavy():
    heavy = {"numpy", "pydantic", "sqlalchemy", "openai"}
    script = f"import sys, evolve.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
