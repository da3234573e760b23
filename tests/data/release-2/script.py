"""What a user could write against this release. It runs in an empty folder."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import evolve

HERE = Path(__file__).parent
base, height = np.random.default_rng(0).uniform(1, 9, (2, 60))


def loss(formula: evolve.Formula, split: evolve.Split) -> float:
    return float(np.mean((formula(base=base, height=height) - base * height / 2) ** 2))


triangle = SimpleNamespace(
    description="The area of a triangle.",
    variables={"base": "its base", "height": "its height"},
    seeds=["base"],
    loss=loss,
    baselines={"square": "base*base"},
    diagnose=lambda formula: {"on the diagonal": float(formula(base=2, height=2))},
)

verdict = evolve.score("base*height/2", triangle)
assert (verdict.status, verdict.layer, verdict.nodes, verdict.error) == ("ok", 4, 5, None)
assert verdict.train_loss == verdict.generalization_loss == verdict.screening_loss == 0
assert verdict.fitness == 1 / (1 + verdict.loss)
assert verdict.diagnostics == {"on the diagonal": 2.0}

run = evolve.run(triangle, out="area", candidates=100, settings={"workers": 1})
run = evolve.resume(run.folder, candidates=50, problem=triangle)
assert (run.state, run.candidates, run.calls) == ("finished", 150, 0)
assert run.best.test_loss < run.baselines["square"].test_loss
assert (run.best.program, run.best.score, run.best.metrics) == (None, None, None)
assert run.best.text == run.best.formula
assert [record.nodes for record in run.front] == sorted(record.nodes for record in run.front)
assert next(run.formulas()).origin == "seed"

shutil.copytree(HERE / "program-starter", "task")
run = evolve.run("task", out="jobs", candidates=20, stop_at=0, settings={"workers": 1})
start = next(evolve.open_run("jobs").formulas())
assert (start.formula, start.fitness, start.nodes) == (None, None, 6)
assert start.program == start.text == Path("task/initial_program.py").read_text()
assert start.score == -start.loss == start.metrics["combined_score"]
assert start.test_score == -start.test_loss
assert run.best.score > start.score
assert run.best.change < 0
assert Path("jobs/best_program.py").read_text() == run.best.program

power_w = evolve.allocate(
    range_m=[20e3, 90e3],
    azimuth_deg=[45, 120],
    rcs_m2=[1, 5],
    weight=[1, 1],
    cov_xx=[1e4, 4e6],
    cov_xy=[0, 0],
    cov_yy=[1e4, 4e6],
    formula="paper",
)
assert round(power_w.sum()) == 2_000_000

inputs = np.column_stack([base, height])
model = evolve.FormulaRegressor(random_state=0, candidates=200).fit(inputs, base * height / 2)
assert model.score(inputs, base * height / 2) > 0.999
assert model.formula_ in [entry["formula"] for entry in model.front_]

try:
    evolve.open_run("nowhere")
except evolve.InputError:
    print("All of it ran.")
