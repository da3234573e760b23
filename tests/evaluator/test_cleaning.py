"""Fitting under least squares, and making the result plain."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from evolve_evaluator.formula import parse, to_text
from evolve_evaluator.formula.algebra.factoring import factored
from evolve_evaluator.formula.algebra.plain_numbers import _forms, spelled
from evolve_evaluator.formula.fitting.cleaning import cleaned
from evolve_evaluator.formula.fitting.constants import Fit, fit_by_gradient, tree_loss
from evolve_evaluator.formula.fitting.evidence import Evidence
from evolve_evaluator.formula.fitting.frequencies import retuned, waves_in
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import call, size, subtrees
from evolve_evaluator.table.precision import rounding_loss
from evolve_evaluator.table.rows import Rows
from tests.support import trees

pytestmark = pytest.mark.usefixtures("quiet_numpy")

INPUTS = dict(zip("xyz", np.random.default_rng(0).uniform(1, 3, (3, 500)), strict=True))
EVIDENCE = Evidence(500, 1e-22, 1e-23)


def rows_of(law, noise=0.0):
    target = raw_values(parse(law, INPUTS), INPUTS)
    target = target + noise * target.std() * np.random.default_rng(1).normal(size=500)
    return Rows(INPUTS, target, float(target.var()))


def test_linear_constants_are_solved_before_any_step():
    assert Fit(parse("1*x**2 - 1*sin(y)/z + 1"), rows_of("9e5*x**2 + 4*sin(y)/z")).loss < 1e-20


@pytest.mark.parametrize("declared", [{}, {"least_squares": False}])
def test_a_sample_that_does_not_declare_least_squares_is_fitted_only_by_steps(declared):
    rows = rows_of("5*x")
    sample = SimpleNamespace(inputs=INPUTS, loss=rows.loss, linearize=rows.linearize, **declared)
    fit = Fit(parse("2*x"), sample)
    assert to_text(fit.tree) == "2*x"
    fit.improve(10)
    assert fit.loss < 1e-20


def test_constants_of_any_magnitude_are_fitted_together():
    rows = rows_of("3e-45*x**1.5")
    assert tree_loss(fit_by_gradient(parse("1e-45*x**1.1"), rows, 10), rows) < 1e-20


@pytest.mark.parametrize(
    ("start", "law"), [("x*sin(y)", "2*x*sin(41*y)"), ("2*cos(y + 1) + x", "x + 3*cos(23*y + 2)")]
)
def test_a_high_frequency_is_reached_by_a_restart(start, law):
    rows, tree = rows_of(law), call("*", 1.0, parse(start))
    assert tree_loss(fit_by_gradient(tree, rows, 30), rows) > 0.1
    restarted = retuned(tree, *waves_in(tree)[0], rows)
    assert tree_loss(fit_by_gradient(restarted, rows, 30), rows) < 1e-15


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("start", "law"),
    [
        ("3.1*x**1.9*y**0.1 + 0.2*z", "3*x**2"),
        ("1.1*x**0.3*sin(6.2*y)", "x**(1/3)*sin(2*pi*y)"),
        ("0.9*z*x**2.1 + 1.1*z*y**1.9", "z*(x**2 + y**2)"),
    ],
)
def test_what_the_data_does_not_support_goes_and_the_rest_gets_plain_numbers(start, law, noise):
    assert to_text(spelled(cleaned(parse(start), rows_of(law, noise), EVIDENCE), INPUTS)) == law


def test_a_number_that_is_not_plain_keeps_the_digits_that_the_data_has():
    exact, noisy = (cleaned(parse("3*x"), rows_of("3.1482731*x", n), EVIDENCE) for n in (0, 0.01))
    assert to_text(exact) == "3.1482731*x"
    assert to_text(noisy) == "3.148*x"


@given(trees(st.floats(0.1, 3) | st.floats(-3, -0.1)))
def test_factoring_keeps_the_values_where_all_parts_are_positive(tree):
    parts = [raw_values(part, INPUTS) for _, part in subtrees(tree) if not isinstance(part, float)]
    assume(all(np.all((part > 1e-3) & (part < 1e3)) for part in parts))
    assert size(factored(tree)) <= size(tree)
    np.testing.assert_allclose(raw_values(factored(tree), INPUTS), raw_values(tree, INPUTS), 1e-7)


def test_every_spelled_number_reads_back_as_itself():
    for number in _forms():
        tree = call("+", call("*", -number, call("pow", "x", number)), call("/", "x", number))
        assert parse(to_text(spelled(tree, "x")), "x") == tree


def test_pi_is_not_spelled_where_a_column_has_its_name():
    assert to_text(spelled(call("*", math.pi, "x"), ["x", "Pi"])) == "3.141592653589793*x"


@pytest.mark.parametrize("form", ["{:.5g}", "{:.4f}", "{:.9e}"])
def test_the_rounding_of_a_table_is_known_from_its_digits(form):
    law = 3.7 * INPUTS["x"] ** 3
    written = np.array([float(form.format(value)) for value in law])
    loss = np.mean((written - law) ** 2) / law.var()
    assert loss < rounding_loss(Rows(INPUTS, written, law.var())) < 2 * loss


def test_a_target_of_few_values_is_not_taken_for_a_rounded_one():
    assert rounding_loss(Rows(INPUTS, np.arange(500) % 2.0, 0.25)) <= 1e-6


def test_factoring_brings_in_no_pole():
    assert to_text(factored(parse("3*x - x*y + z"))) == "z + x*(3 - y)"
