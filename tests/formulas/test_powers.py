"""Choosing a formula's powers anew."""

import random

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import evolve
from evolve.formulas.variation.exponents import ExponentFit, Logarithms
from evolve.formulas.variation.powers import Powers
from evolve.formulas.variation.skeleton import formula_of, skeleton_of
from evolve_evaluator.formula import parse, to_text
from evolve_evaluator.formula.fitting.constants import tree_loss
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import size, subtrees
from evolve_evaluator.table.rows import Rows
from tests.support import trees

pytestmark = pytest.mark.usefixtures("quiet_numpy")

POSITIVE = list("abcdxy")
INPUTS = dict(zip(POSITIVE, np.random.default_rng(0).uniform(1, 3, (6, 200)), strict=True))
INPUTS["z"] = np.linspace(-1, 1, 200)


def rows_of(law, noise=0.0):
    target = raw_values(parse(law), INPUTS) + noise * np.random.default_rng(1).standard_normal(200)
    return Rows(INPUTS, target, float(target.var()))


@given(trees(st.floats(0.1, 3) | st.floats(-3, -0.1)))
def test_a_skeleton_stands_for_its_formula(tree):
    assume(all(np.all(np.abs(raw_values(part, INPUTS)) < 1e3) for _, part in subtrees(tree)))
    skeleton = skeleton_of(tree, POSITIVE, random.Random(0))
    rows = Rows(INPUTS, np.broadcast_to(raw_values(tree, INPUTS), 200), 1.0)
    assert tree_loss(formula_of(skeleton), rows) < 1e-12
    fit = ExponentFit(skeleton, Logarithms.of(rows, POSITIVE), rows)
    assert fit.loss_at(fit.unknowns) < 1e-12


@pytest.mark.parametrize(
    ("start", "law"),
    [("x", "3*(a/b)**0.7*c"), ("x + z", "a*b + z*c/d**2"), ("tanh(y)", "d*tanh(a/b)")],
)
def test_several_variables_change_places_in_one_step(start, law):
    rows = rows_of(law, noise=1e-3)
    variants = list(Powers(rows, POSITIVE).variants(parse(start), random.Random(0)))
    close = [each for each in variants if tree_loss(each, rows) < 2 * tree_loss(parse(law), rows)]
    assert min(map(size, close)) <= size(parse(law)) + 2, list(map(to_text, variants))


@pytest.mark.slow
def test_mutation_alone_finds_a_product_of_six_columns_in_a_hundred_candidates():
    rows = rows_of("a**2*b*c/(d*sqrt(x*y))")
    table = np.column_stack([*INPUTS.values(), rows.target])
    np.savetxt("t.csv", table, delimiter=",", header="a,b,c,d,x,y,z,t", comments="")
    settings = {"problem": "table", "table.file": "t.csv", "table.target": "t", "workers": 1}
    # The proposers are off, since `product` would find this law before any mutation.
    settings |= {"seeds": [], "search.proposers": []}
    assert evolve.run(candidates=100, settings=settings).best.test_loss < 1e-12
