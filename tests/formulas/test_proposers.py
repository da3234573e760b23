"""Candidates proposed from a table's data."""

import random

import numpy as np
import pytest

from evolve.formulas.regression.products import products
from evolve.formulas.regression.ratios import ratios
from evolve.formulas.regression.schedule import ProposerRunner, Turn, turn_of
from evolve.formulas.regression.sums import sums
from evolve_evaluator.formula import parse, to_text
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.operators import OPERATORS
from evolve_evaluator.formula.syntax.tree import operators, size, variables

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def draw(seed, names="abcd", rows=400):
    return dict(
        zip(names, np.random.default_rng(seed).uniform(1, 3, (len(names), rows)), strict=True)
    )


def proposers_for(law, inputs=None, noise=0.0, allowed=OPERATORS):
    inputs = inputs or draw(0)
    target = raw_values(parse(law), inputs)
    target = target + noise * target.std() * np.random.default_rng(1).normal(size=len(target))
    return ProposerRunner(inputs, target, None, 1e-23, allowed, 40, lambda: None)


def first(proposers, proposer, origin="", best="0"):
    return proposers.propose(Turn(origin, proposer), parse(best), random.Random(0))[0]


def assert_is(tree, law, fresh=None, tolerance=1e-9):
    fresh = fresh or draw(2)
    found, wanted = raw_values(tree, fresh), raw_values(parse(law), fresh)
    np.testing.assert_allclose(found, wanted, rtol=tolerance, err_msg=to_text(tree))
    assert size(tree) <= size(parse(law)) + 3, to_text(tree)


@pytest.mark.parametrize(
    ("proposer", "law"),
    [
        (products, "-0.37*a**1.7*b/sqrt(c)"),
        (products, "d*(a - b)/(1 + 0.4*c**2)"),
        (products, "a*sin(7.3*b)*exp(-0.5*c)"),
        (sums, "a*b - 3*c/d + 2"),
        (sums, "sqrt(a**2 + b*c*d + 4*cos(c))"),
        (sums, "arctan(a - b*c/3)"),
        (ratios, "(a + 2*b + c)/(1 + a*b + d)"),
    ],
)
def test_each_proposer_finds_a_law_of_its_family(proposer, law):
    assert_is(first(proposers_for(law), proposer), law)


def test_noise_leaves_no_stray_part_and_no_odd_exponent():
    found = first(proposers_for("a**2/(b + c)", noise=0.02), products)
    assert_is(found, "a**2/(b + c)")


def test_real_scales_do_not_matter():
    def scaled(inputs):
        return {"a": 1e-30 * inputs["a"] ** 4, "b": 1e20 * inputs["b"] ** 4, "c": inputs["c"]}

    law = "6.1e-45*a*b**2/(1 + 2.5e-21*b)"
    assert_is(first(proposers_for(law, scaled(draw(0))), products), law, scaled(draw(2)))


def test_a_symmetry_makes_a_law_of_many_columns_a_curve_and_is_put_into_words():
    names, law = "abcdefg", "f**2*tanh(0.3*a*b*c/(d*e))"
    proposers = proposers_for(law, draw(0, names, 600))
    assert_is(first(proposers, products, "symmetry"), law, draw(2, names))
    assert "depends on a, b, c, d and e only through" in proposers.findings()
    assert "does not seem to depend on g" in proposers.findings()


def test_noise_alone_gives_no_finding():
    target = np.random.default_rng(3).normal(size=400)
    assert not ProposerRunner(draw(0), target, None, 1e-23, OPERATORS, 40, lambda: None).findings()


@pytest.mark.slow
def test_a_term_is_solved_alone_once_the_rest_is_known():
    law = "a*b + 2*c + 0.1*sin(11*d)"
    proposers = proposers_for(law)
    turn, known = Turn("separation", sums), parse("a*b + 2*c")
    tries = (proposers.propose(turn, known, random.Random(seed))[0] for seed in range(4))
    assert "2*c + a*b + 0.1*sin(11*d)" in map(to_text, tries)


def test_three_columns_that_matter_are_picked_from_fifty():
    inputs = draw(0, [f"x{n}" for n in range(50)], 600)
    found = first(proposers_for("x7*x31 + x44**2", inputs), sums)
    assert variables(found) == {"x7", "x31", "x44"}


@pytest.mark.slow
def test_only_the_allowed_operators_are_proposed():
    allowed = {"+", "-", "*", "/", "pow", "sqrt"}
    assert operators(first(proposers_for("a*sin(b)", allowed=allowed), sums)) <= allowed


@pytest.mark.parametrize("rows", [6, 50])
@pytest.mark.parametrize("law", ["a*b + c", "max(d - 1, 0)", "1e140*exp(3*c)"])
def test_zeros_signs_and_repeats_break_no_proposer(rows, law):
    rng = np.random.default_rng(rows)
    inputs = {"a": np.arange(rows) % 2.0, "b": -rng.uniform(size=rows), "c": rng.normal(size=rows)}
    inputs |= {"d": np.arange(rows) % 3.0, "e": inputs["b"], "f": np.ones(rows)}
    proposers = proposers_for(law, inputs)
    finds = [proposers.propose(turn_of(n), parse("c + 1"), random.Random(0)) for n in range(9)]
    assert all(np.isfinite(raw_values(tree, inputs)).all() for trees in finds for tree in trees)
    assert any(finds)


def test_turns_come_ever_more_seldom():
    early, late = ([turn_of(n) is not None for n in range(a, a + 100)] for a in (0, 1000))
    assert sum(early) > 5 * sum(late) > 0
