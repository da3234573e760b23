"""The formula language."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Formula, parse, to_text
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.domain.intervals import bounds
from evolve_evaluator.formula.numeric.gradients import Tape
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.operators import DEFAULT_OPERATORS, OPERATORS
from evolve_evaluator.formula.syntax.tree import constants, size, subtrees
from evolve_evaluator.radar.methods import NAMED_FORMULAS
from tests.support import trees

RADAR = [f"X{n}" for n in range(1, 21)]
ANY_NUMBER = st.floats(allow_nan=False, allow_infinity=False)
TAME_NUMBER = st.sampled_from([-2.0, -1.0, -0.5, 0.3, 0.5, 1.0, 1.7, 2.0, 3.0])
INPUTS = dict(zip("xyz", np.random.default_rng(0).uniform(-2, 3, (3, 60)), strict=True))

pytestmark = pytest.mark.usefixtures("quiet_numpy")


@pytest.mark.parametrize(
    ("typed", "printed"),
    [
        ("X9^2", "X9**2"),
        ("x9 × X_13 ÷ 2", "X9*X13/2"),
        ("np.sqrt(X9) − math.log(X2)", "sqrt(X9) - ln(X2)"),
        ("Max(X1, X2, X3)", "max(max(X1, X2), X3)"),
        ("np.power(X1, 1/4)", "X1**0.25"),
        ("-X1**2", "-1*X1**2"),
        ("X1**-X2**2", "X1**(-1*X2**2)"),
        ("(X1**2)**3 / 2^3^2", "(X1**2)**3/512"),
        ("X1 - (X2 - 1E-06) * -2", "X1 - (X2 - 1e-6)*(-2)"),
        ("2000000.0*X1", "2e6*X1"),
    ],
)
def test_what_people_type_is_accepted(typed, printed):
    assert to_text(parse(typed, RADAR, DEFAULT_OPERATORS)) == printed


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("", "empty"),
        ("X9 +", "position 5: expected a number"),
        ("2 X9", r"position 3: .*write \* to multiply"),
        ("X1 + X21", "position 6: unknown variable 'X21'"),
        ("sqr(X1)", "position 1: unknown function 'sqr'; did you mean sqrt"),
        ("cos(X1)", "unknown function 'cos'"),
        ("min(X1)", "min takes two arguments, not 1"),
        ("ln(X1, 2)", "ln takes one argument, not 2"),
        ("(X1", r"position 4: expected '\)'"),
        ("X1 + 1/0", "position 7: this constant part is inf"),
        ("1e999", "too large"),
        ("X1 if X2 else X3", "position 4"),
        ("__import__('os')", "unknown function"),
        ("X1.real", "position 3"),
        ("(" * 101 + "X1" + ")" * 101, "100 levels"),
        ("X1" + "**(2)" * 1500, "100 levels"),
        ("-(" * 3000 + "X1", "100 levels"),
        ("-" * 5000 + "X1", "100 levels"),
        ("X1" + "+X1" * 2000, "100 levels"),
        ("X1" + " " * 10_000, "10,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_all_else_is_refused_with_place_and_cause(typed, message):
    with pytest.raises(FormulaError, match=message):
        parse(typed, RADAR, DEFAULT_OPERATORS)


def test_nodes_are_counted_after_folding():
    sizes = {name: size(parse(text)) for name, text in NAMED_FORMULAS.items()}
    assert sizes == {"uniform": 1, "seed": 3, "paper": 11, "paper-sub": 26}


@given(trees(ANY_NUMBER))
def test_printing_and_parsing_round_trip(tree):
    assert parse(to_text(tree)) == tree


@pytest.mark.parametrize("nest", ["x - ({})", "({})**x", "x**({})", "max(x, {})", "x/({})"])
def test_the_deepest_formula_round_trips(nest):
    text = "x - y"
    for _ in range(99):
        text = nest.format(text)
    tree = parse(text)
    assert parse(to_text(tree)) == tree


@given(trees(TAME_NUMBER))
def test_what_is_printed_is_python_with_the_same_value(tree):
    functions = {name: getattr(np, name) for name in OPERATORS if hasattr(np, name)}
    functions |= {"ln": np.log, "max": np.maximum, "min": np.minimum}
    by_python = eval(to_text(tree), functions | INPUTS)
    np.testing.assert_allclose(by_python, raw_values(tree, INPUTS), rtol=1e-6, atol=1e-9)


def test_a_formula_takes_numbers_and_arrays_and_never_hands_its_input_back():
    x = np.array([1.0, 4.0])
    assert Formula(parse("sqrt(x) + y"))(x=x, y=1).tolist() == [2, 3]
    assert Formula(parse("7"))(x=x).tolist() == [7, 7]
    assert Formula(parse("x*2"))(x=3) == 6
    assert not np.shares_memory(Formula(parse("x"))(x=x), x)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 + ln(x - 2)*x", r"ln\(x - 2\) is NaN for 1 of 2"),
        ("max(1/(x - 1), 0)", r"1/\(x - 1\) is infinite"),
        ("tanh(exp(1000*x)) + sqrt(2 - x)", r"^sqrt\(2 - x\) is NaN"),
    ],
)
def test_a_result_that_is_not_finite_names_the_part_at_fault(text, message):
    with pytest.raises(FormulaError, match=message):
        Formula(parse(text))(x=[1, 4])


def tame(tree):
    """Where every part is finite, and not so large that rounding decides the result."""
    parts = [np.broadcast_to(raw_values(part, INPUTS), 60) for _, part in subtrees(tree)]
    return (np.abs(parts) < 1e3).all(axis=0)


@given(trees(TAME_NUMBER, leaves=14))
def test_simplifying_keeps_the_values_and_never_grows(tree):
    simpler, where = simplify(tree), tame(tree)
    before, after = (np.broadcast_to(raw_values(t, INPUTS), 60)[where] for t in (tree, simpler))
    np.testing.assert_allclose(after, before, rtol=1e-6, atol=1e-6)
    assert size(simpler) <= size(tree)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("y*x + 1", "1 + x*y"),
        ("2*x*3*x/x", "6*x"),
        ("(x**3)**0.5*y/y", "x**1.5"),
        ("x + y - x + y", "2*y"),
        ("max(y, x)", "max(x, y)"),
        ("x + -2*y", "x - y*2"),
        ("cos(-0.25*x)", "cos(0.25*x)"),
        ("y + 3/sin(-2*x)", "y - 3/sin(2*x)"),
    ],
)
def test_equal_formulas_have_one_canonical_form(first, second):
    assert simplify(parse(first)) == simplify(parse(second))


def test_the_root_of_a_square_is_not_taken_for_its_base():
    assert raw_values(simplify(parse("(x**2)**0.5")), {"x": np.array(-3.0)}) == 3


@given(trees(st.floats(0.2, 1.9)))
def test_gradients_agree_with_finite_differences(tree):
    numbers = np.array(constants(tree))
    assume(numbers.size)
    inputs = {name: np.abs(values) for name, values in INPUTS.items()}
    tape = Tape(tree, inputs)
    centre = tape.forward(numbers)
    jacobian = tape.jacobian()
    assume(np.isfinite(centre).all() and np.abs(centre).max() < 1e4)
    for row, step in zip(jacobian, 1e-6 * np.eye(numbers.size), strict=True):
        right = (tape.forward(numbers + step) - centre) / 1e-6
        left = (centre - tape.forward(numbers - step)) / 1e-6
        assume(np.isfinite(left + right).all())
        smooth = np.isclose(left, right, rtol=1e-3, atol=1e-5)
        np.testing.assert_allclose(row[smooth], (left + right)[smooth] / 2, rtol=1e-3, atol=1e-4)


@given(trees(TAME_NUMBER))
def test_interval_bounds_hold_every_value(tree):
    domains = {"x": (-2.0, 3.0), "y": (0.1, 3.0), "z": (1.0, 1.5)}
    rng = np.random.default_rng(1)
    inputs = {name: np.r_[span, rng.uniform(*span, 200)] for name, span in domains.items()}
    try:
        low, high = bounds(tree, domains)
    except FormulaError:
        assume(False)
    values = raw_values(tree, inputs)
    slack = 1e-9 * (1 + abs(low) + abs(high))
    assert np.all((low - slack <= values) & (values <= high + slack))


@pytest.mark.parametrize(
    ("text", "risk"),
    [("1/(x - 2)", "divide by zero"), ("(x - 2)**0.5", "not positive"), ("exp(x**9)", "overflow")],
)
def test_interval_analysis_names_the_risk(text, risk):
    with pytest.raises(FormulaError, match=risk):
        bounds(parse(text), {"x": (1.0, 3.0)})
