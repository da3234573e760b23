"""The compiled interpreter against NumPy."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from evolve_evaluator.formula import Call, parse
from evolve_evaluator.formula.numeric.bytecode import WIDTH
from evolve_evaluator.formula.numeric.gradients import Tape, compiled_values
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.operators import OPERATORS, arity
from evolve_evaluator.formula.syntax.tree import subtrees, with_constants
from tests.support import trees, write_problem

pytestmark = pytest.mark.usefixtures("quiet_numpy")

RNG = np.random.default_rng(0)
INPUTS = dict(zip("xyz", RNG.uniform(0.5, 2, (3, 2 * WIDTH + 5)), strict=True))
EDGES = [0.0, 5e-324, 1e-310, 1e-20, 0.5, 1.0, 2.0, 3.0, 19.9, 709.0, 710.0, 746.0, 1e308]


@pytest.mark.parametrize("op", OPERATORS)
def test_each_operator_agrees_from_the_smallest_numbers_to_the_largest(op):
    magnitudes = np.concatenate([EDGES, 10 ** np.random.default_rng(0).uniform(-30, 30, 40)])
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.append(magnitudes, -magnitudes)] * 2))
    tree, inputs = Call(op, ("x", "y")[: arity(op)]), {"x": x, "y": y}
    ours, theirs = compiled_values(tree, inputs), raw_values(tree, inputs)
    finite = np.isfinite(theirs)
    assert (np.isfinite(ours) == finite).all()
    tolerance = 1e-12 if op == "pow" else 2e-15
    np.testing.assert_allclose(ours[finite], theirs[finite], rtol=tolerance, atol=1e-320)


@pytest.mark.parametrize("op", OPERATORS)
def test_no_operator_hides_an_undefined_argument(op):
    inputs = {"x": np.array([np.nan]), "y": np.array([2.0])}
    for args in [("x",)] if arity(op) == 1 else [("x", "y"), ("y", "x")]:
        assert np.isnan(compiled_values(Call(op, args), inputs)).all()


@given(trees(st.floats(-3, 3)))
def test_any_tree_has_numpys_values(tree):
    parts = [np.abs(raw_values(part, INPUTS)) for _, part in subtrees(tree)]
    assume(all(np.all(part < 1e3) for part in parts))
    expected = np.broadcast_to(raw_values(tree, INPUTS), 2 * WIDTH + 5)
    np.testing.assert_allclose(compiled_values(tree, INPUTS), expected, rtol=1e-7, atol=1e-7)


def test_a_tape_that_keeps_its_fixed_parts_follows_new_constants():
    tree = parse("2*ln(x + y)**1.5 + tanh(z)/(x + 3)")
    tape = Tape(tree, INPUTS)
    for constants in ([2.0, 1.5, 3.0], [-1.0, 0.3, 7.0]):
        expected = raw_values(with_constants(tree, constants), INPUTS)
        np.testing.assert_allclose(tape.forward(np.array(constants)), expected, atol=1e-13)


@pytest.mark.slow
def test_a_problem_without_gradients_does_not_wait_for_numba():
    config = write_problem(
        "import sys; assert 'numba' not in sys.modules; return error_of(formula)"
    )
    script = f"import evolve; print(len(evolve.run({config!r}, candidates=60).front))"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert int(done.stdout) > 1
