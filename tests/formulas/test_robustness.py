"""What the search makes can be read back, and an error of its own costs only one candidate."""

import math
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import evolve
from evolve.config.sections import CascadeSettings, SearchSettings
from evolve.formulas.loading.problems import rules_for
from evolve.formulas.scoring.judging import Judge
from evolve.population.island import Island
from evolve_evaluator.cascade import Cascade
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Call, parse, to_text
from evolve_evaluator.formula.algebra.folding import folded, is_folded
from evolve_evaluator.formula.syntax.operators import OPERATORS, arity
from evolve_evaluator.formula.syntax.tree import call, size
from evolve_evaluator.table.problem import TableProblem
from evolve_evaluator.table.settings import TableSettings
from tests.support import DATA, cli, cli_json, proposed, query, run_with, write_problem

pytestmark = pytest.mark.usefixtures("quiet_numpy")

ARRHENIUS = DATA / "tables" / "arrhenius.csv"
EDGES = [0.0, 1.0, -1.0, 2.0, 5e-324, 2.2e-308, 1e-200, 1e200, 1.7976931348623157e308, -1e308]
FINITE = st.sampled_from(EDGES) | st.floats(allow_nan=False, allow_infinity=False)


def raw_trees(numbers):
    """Return random trees over T, with any constant parts that a mutation may leave in them."""

    def make(op, first, second):
        return Call(op, (first, second)[: arity(op)])

    def calls(children):
        return st.builds(make, st.sampled_from(list(OPERATORS)), children, children)

    return st.recursive(st.just("T") | numbers, calls, max_leaves=6)


@given(raw_trees(FINITE | st.sampled_from([math.inf, -math.inf, math.nan])))
def test_a_tree_counts_as_folded_exactly_if_its_text_parses_back_to_it(tree):
    for each in (tree, folded(tree)):
        try:
            parses_back = parse(to_text(each), ["T"]) == each
        except FormulaError:
            parses_back = False
        assert is_folded(each) == parses_back


@cache
def judge_of(tidying):
    table = TableSettings(file=str(ARRHENIUS), target="k", loss="relative")
    problem = TableProblem(table)
    cascade = Cascade(problem, rules_for(problem, CascadeSettings()))
    cascade.operators = tuple(OPERATORS)
    return Judge(cascade, SearchSettings(tidying=tidying))


@pytest.mark.parametrize("tidying", [True, False])
@given(tree=raw_trees(FINITE), from_a_model=st.booleans())
@example(tree=call("/", "T", call("ln", 0.0)), from_a_model=False)
@example(tree=call("/", "T", call("ln", call("-", "T", "T"))), from_a_model=True)
@example(tree=call("+", "T", call("*", 2.0, 3.0)), from_a_model=False)
def test_whatever_gets_a_loss_parses_back_to_what_was_scored(tidying, tree, from_a_model):
    judge = judge_of(tidying)
    island = Island(judge.ranking)
    if from_a_model:
        candidate = judge.proposal(tree, [], island, hurried=False).candidate
    else:
        candidate = judge.mutant(tree, island).candidate
    if candidate.scored:
        assert size(parse(candidate.text)) == candidate.evaluation.metrics["nodes"]
        assert judge.cascade.score(candidate.text).loss == candidate.evaluation.metrics["loss"]


def test_a_proposal_that_simplifies_to_an_undefined_constant_can_be_shown(server):
    server.script = ["x + ln(y - y)"]
    (record,) = proposed(run_with(server))
    assert record.status == "rejected"
    assert parse(record.formula) == parse("x + ln(y - y)")


def extreme_table(law, low, high):
    rng = np.random.default_rng(0)
    a, b = 10 ** rng.uniform(low, high, (2, 80))
    target = law(a, b) * rng.normal(1, 0.02, 80)
    np.savetxt("t.csv", np.c_[a, b, target], delimiter=",", header="a,b,k", comments="")


EXTREME_TABLES = {
    "arrhenius": lambda: shutil.copy(ARRHENIUS, "t.csv"),
    "tiny": lambda: extreme_table(lambda a, b: 6.6e-34 * a * b, -25, -15),
    "huge": lambda: extreme_table(lambda a, b: a**2 * np.sqrt(b), 15, 30),
    "steep": lambda: extreme_table(lambda a, b: b * np.exp(-200 / a), 0, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["relative", "squared"])
@pytest.mark.parametrize("table", EXTREME_TABLES)
def test_a_long_search_on_a_table_of_extreme_scale_loses_no_candidate(table, loss):
    EXTREME_TABLES[table]()
    count = 30_000 if (table, loss) == ("arrhenius", "relative") else 10_000
    flags = ["--target", "k", "--loss", loss, "--candidates", count, "--out", "run"]
    result = cli_json("fit", "t.csv", *flags)
    assert result["candidates"] == count
    assert result["internal_errors"] == 0
    for record in evolve.open_run("run").formulas():
        assert to_text(parse(record.formula)) == record.formula


def write_faulty_problem(owner, method):
    """Write a problem that makes a method of the search's own fail on every third call."""
    config = write_problem()
    module, _, name = owner.rpartition(".")
    fault = f"""
from {module} import {name}
calls, original = [], {name}.{method}

def faulty(*args):
    calls.append(1)
    if len(calls) % 3 == 0:
        raise ZeroDivisionError(f"at call {{len(calls)}}")
    return original(*args)

{name}.{method} = faulty
"""
    Path("problem.py").write_text(Path("problem.py").read_text() + fault)
    return config


@pytest.mark.parametrize(
    ("owner", "method"),
    [
        ("evolve.formulas.scoring.judging.Judge", "mutant"),
        ("evolve.formulas.variation.mutation.Mutator", "mutate"),
    ],
)
def test_an_internal_error_costs_only_its_mutant_and_is_counted_and_shown(owner, method):
    done = cli("run", write_faulty_problem(owner, method), "--candidates", 90, "--out", "run")
    result = cli_json("best", "run")
    assert result["candidates"] == 90
    assert 15 < result["internal_errors"] <= 30
    assert result["best"]["origin"] == "mutation"
    assert done.stderr.count("ZeroDivisionError in problem.py") == 1
    assert f"Internal errors cost {result['internal_errors']} candidates" in done.stdout


def test_an_internal_error_on_a_models_formula_spares_the_rest_of_its_reply(server):
    server.script = ["x*y\nx + y\nx/y\nx*y + 2*x"]
    config = write_faulty_problem("evolve.formulas.scoring.judging.Judge", "proposal")
    run = run_with(server, config=config, settings={"llm.formulas": 4})
    lost = proposed(run)[2]
    assert lost.proposal == "x/y"
    assert "internal error: ZeroDivisionError" in lost.error
    assert run.best.proposal == "x*y + 2*x"


def test_a_run_that_has_stored_an_unreadable_parent_goes_on():
    shutil.copytree(DATA / "release-2" / "python-run", "run")
    query("run", "UPDATE formulas SET formula = 'due/ln(0)' WHERE nodes = 1")
    before = evolve.open_run("run")
    after = evolve.resume("run", candidates=100, settings={"models": []})
    assert after.candidates == before.candidates + 100
    assert "due/ln(0)" in cli("best", "run").stdout
