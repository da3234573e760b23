"""Problems in Python: the contract, and every way in which user code fails."""

import math
import re
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import evolve
from evolve.config.loading import load_config, with_overrides
from evolve.config.schema import Config
from evolve.formulas.loading.problems import build_problem, rules_for
from evolve.lifecycle.kinds import formula_source
from evolve.results.reading import read_run
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.formula import Formula, parse
from evolve_evaluator.problem import BUILT_IN_MEMBERS, USER_MEMBERS, Split
from tests.support import ROOT, cli, cli_json, run_with, write_problem


def table_config():
    rows = np.random.default_rng(0).uniform(1, 2, (50, 3))
    np.savetxt("t.csv", rows, delimiter=",", header="a,b,y", comments="")
    return with_overrides(Config(), {"problem": "table", "table": {"file": "t.csv", "target": "y"}})


SHIPPED = {
    "radar": lambda: load_config("radar"),
    "paper": lambda: load_config("paper"),
    "robust": lambda: load_config("robust"),
    "tracking": lambda: load_config("tracking"),
    "starter": lambda: load_config(ROOT / "evolve" / "lifecycle" / "starter" / "formula"),
    "bin packing": lambda: load_config(ROOT / "examples" / "bin_packing"),
    "table": table_config,
}


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_problem_keeps_the_contract(name):
    config = SHIPPED[name]()
    problem = build_problem(formula_source(config))
    cascade = Cascade(problem, rules_for(problem, config.cascade))
    assert problem.description.strip()
    assert all(problem.variables.values())
    for seed in problem.seeds:
        assert cascade.score(seed).status == "ok"
    formula = Formula(cascade.parse(problem.seeds[0]))
    splits = list(Split)[: 5 if problem.has_test_generalization else 4]
    losses = [problem.loss(formula, split) for split in splits]
    assert all(map(math.isfinite, losses))
    assert len(set(losses[1:])) == len(losses[1:]), "each split has data of its own"
    assert losses == [problem.loss(formula, split) for split in splits]
    variable = next(iter(problem.variables))
    assert cascade.score(f"1/({variable} - {variable})").status == "rejected"
    if problem.sample:
        sample = problem.sample(Split.SCREENING)
        assert sample.inputs.keys() == problem.variables.keys()
        assert sample.loss(formula(**sample.inputs)) == pytest.approx(losses[0])


def test_a_member_that_only_built_in_problems_can_offer_is_named_and_left_alone(caplog):
    config = write_problem()
    own_uses = "".join(f"{name} = ['its own use']\n" for name in BUILT_IN_MEMBERS)
    Path("problem.py").write_text(own_uses + Path("problem.py").read_text())
    assert evolve.run(config, candidates=20).state == "finished"
    assert len(BUILT_IN_MEMBERS) == 14
    for name in BUILT_IN_MEMBERS:
        assert caplog.text.count(f"`{name}`") == 1


def test_an_object_is_told_of_an_unused_member_too(caplog):
    members = {"description": "", "variables": {"x": ""}, "seeds": ["x"], "vet": print}
    evolve.score("x", SimpleNamespace(**members, loss=lambda formula, split: 1.0))
    assert "does not use the problem's `vet`" in caplog.text


@pytest.mark.parametrize("name", [*USER_MEMBERS, *BUILT_IN_MEMBERS])
def test_the_manual_names_each_member_of_the_contract(name):
    page = (ROOT / "docs" / "problems.md").read_text()
    assert re.search(rf"`{name}[`(]|^(def )?{name}\b", page, re.MULTILINE)


@pytest.mark.parametrize("text", ["item - room", "1", "left", "abs(left - 9) - left*left/50"])
def test_bin_packing_agrees_with_a_literal_simulation(text):
    problem = SimpleNamespace(**runpy.run_path(ROOT / "examples" / "bin_packing" / "problem.py"))
    formula, (items,) = Formula(parse(text)), problem.instances("screening").astype(int)
    rooms = []
    for item in items:
        fitting = np.array(sorted({room for room in rooms if room >= item} | {100}))
        room = fitting[formula(item=item, room=fitting, left=fitting - item).argmax()]
        if room < 100:
            rooms.remove(room)
        rooms.append(room - item)
    assert problem.loss(formula, "screening") == len(rooms) / math.ceil(items.sum() / 100) - 1


@pytest.mark.slow
def test_init_writes_a_problem_that_runs_from_anywhere(tmp_path):
    cli("init", "mon problème")
    Path("elsewhere").mkdir()
    Path("elsewhere/evaluator.py").write_text("raise SystemExit('not this one')")
    cli("run", tmp_path / "mon problème" / "config.toml", "--candidates", 60, cwd="elsewhere")
    run = evolve.open_run(next(Path("elsewhere/runs").iterdir()))
    assert run.best.test_loss < run.baselines["seed"].test_loss


FAILURES = {
    "exception": ("raise KeyError('no such key')", "KeyError: 'no such key'"),
    "exit": ("raise SystemExit(3)", "SystemExit: 3"),
    "NaN": ("return float('nan')", "loss is nan"),
    "minus infinity": ("return -float('inf')", "loss is -inf"),
    "no number": ("return None", "TypeError"),
    "input": ("input()", "EOFError"),
    "endless loop": ("while True: pass", "time limit of 2 s"),
    "crash": ("import os; os._exit(9)", "crashed its worker (exit code 9)"),
    "memory": (
        "import time; hoard = np.ones(60_000_000); time.sleep(60)",
        "memory limit of 300 MB",
    ),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_is_that_formulas_error_and_is_fed_back(server, name):
    code, message = FAILURES[name]
    config = write_problem(f"if 'tanh' in str(formula):\n    {code}\nreturn error_of(formula)")
    server.script = ["x*y\ntanh(x)\nx*y + x + x"]
    limits = {"worker.timeout": 2 if name == "endless loop" else 30, "worker.memory_mb": 300}
    run = run_with(server, calls=2, config=config, settings=limits)
    before, failed, after = list(run.formulas())[1:4]
    assert before.status == "ok"
    assert failed.status == "rejected"
    assert after.status == "ok"
    assert message in failed.error
    assert message in server.requests[1].text


@pytest.mark.slow
def test_mutation_goes_on_past_formulas_that_crash():
    config = write_problem(
        "import os\nif 'tanh' in str(formula): os._exit(1)\nreturn error_of(formula)"
    )
    run = evolve.run(config, candidates=150)
    assert run.candidates == 150
    assert run.best.loss < next(run.formulas()).loss
    assert read_run(run.folder).progress.tally["2:killed its worker"] > 0


@pytest.mark.slow
def test_negative_losses_rank_and_printing_does_not_break_json():
    config = write_problem(
        "import os; print('noise'); os.write(1, b'more'); return error_of(formula) - 100"
    )
    best = cli_json("run", config, "--candidates", 100)["best"]
    assert best["loss"] < -99
    assert best["fitness"] is None


def test_if_no_seed_can_be_scored_the_users_traceback_is_shown():
    done = cli("run", write_problem("return 1 / 0"), code=2)
    assert 'problem.py", line 14, in loss\n    return 1 / 0' in done.stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("del seeds", "must define `seeds`"),
        ("seeds = 'x'", "list of formulas"),
        ("variables = {'a b': ''}", "needs a name"),
        ("operators = ['+', 'tanhh']", "did you mean tanh"),
        ("def sample(split): return 1 / 0", "`sample` or `fingerprint` fails"),
        ("from math import gamma", "`gamma` sets a rule"),
        ("import no_such_module", "No module named 'no_such_module'"),
        ("def broken(:", "SyntaxError"),
    ],
)
def test_a_problem_that_breaks_the_contract_is_told_how(edit, message):
    config = write_problem()
    with Path("problem.py").open("a") as file:
        file.write(edit)
    with pytest.raises(evolve.InputError, match=message):
        evolve.run(config)


@pytest.mark.slow
def test_a_narrowed_set_of_operators_is_kept_to():
    config = write_problem()
    with Path("problem.py").open("a") as file:
        file.write("operators = ['+', '*']")
    formulas = "".join(record.formula for record in evolve.run(config, candidates=300).formulas())
    assert "*" in formulas
    for symbol in ("**", "/", " - ", "max", "exp"):
        assert symbol not in formulas


@pytest.mark.slow
def test_resume_refuses_a_changed_problem_until_it_is_rescored():
    old = evolve.run(write_problem(), out="run", candidates=100)
    write_problem("return error_of(formula) + 5")
    with pytest.raises(evolve.InputError, match="--rescore"):
        evolve.resume("run", candidates=10)
    new = evolve.resume("run", candidates=10, rescore=True)
    assert all(record.train_loss >= 5 and not record.outdated for record in new.front)
    assert new.best.train_loss <= old.best.train_loss + 5 + 1e-3
    assert next(new.formulas()).outdated
    assert "+ 5" in Path("run/problem/problem.py").read_text()
    assert evolve.resume("run", candidates=10).candidates == 120


def test_resume_notices_a_change_in_data_that_was_not_declared():
    Path("offset.txt").write_text("1")
    evolve.run(
        write_problem("return error_of(formula) + float(open('offset.txt').read())"),
        out="run",
        candidates=5,
    )
    Path("offset.txt").write_text("2")
    with pytest.raises(evolve.InputError, match="losses have changed"):
        evolve.resume("run", candidates=5)


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["problem.py", "problem"], ids=["file", "module"])
def test_a_moved_run_resumes_from_its_own_copy_of_the_problem(problem):
    config = write_problem(
        "from helper import OFFSET\nreturn error_of(formula) + OFFSET", 'files = ["*.py"]', "p"
    )
    Path("p/helper.py").write_text("OFFSET = 3")
    Path(config).write_text(Path(config).read_text().replace("problem.py", problem))
    evolve.run(config, out="run", candidates=20)
    shutil.rmtree("p")
    shutil.move("run", "déplacé ici")
    assert evolve.resume("déplacé ici", candidates=20).candidates == 40


@pytest.mark.slow
def test_looking_at_a_run_executes_nothing_from_it():
    evolve.run(write_problem(), out="run", candidates=20)
    for path in ("problem.py", "run/problem/problem.py"):
        Path(path).write_text("open('executed', 'w')")
    for command in (["best"], ["show"], ["export", "--to", "python"], ["report"]):
        cli(*command, "run")
    assert not Path("executed").exists()
