import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import evolve
from evolve import FormulaRegressor
from evolve.export.symbolic import to_sympy
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import subtrees
from tests.support import trees

X = np.random.default_rng(0).uniform(1, 3, (60, 2))
LAW = 2 * np.pi * X[:, 0] / X[:, 1] ** 2


def test_a_frame_gives_its_law_in_its_own_names_and_leaves_no_trace(capfd, monkeypatch):
    Path("scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("scratch").absolute()))
    frame = pd.DataFrame({"Mass (kg)": X[:, 0], "fixed": 1, "y": X[:, 1]})
    model = pickle.loads(pickle.dumps(FormulaRegressor(random_state=0).fit(frame, LAW)))

    mass, y = sympy.Symbol("Mass (kg)"), sympy.Symbol("y")
    assert model.sympy() == 2 * sympy.pi * mass / y**2
    assert r"\pi" in model.latex()
    assert model.variables_ == ["Mass_kg", "fixed", "y"]
    assert model.predict(2 * frame) == pytest.approx(LAW / 2)
    assert model.score(frame, LAW) == pytest.approx(1)
    assert model.front_[-1]["formula"] == model.formula_
    assert model.predict(frame, 0).std() == 0
    assert "exact" in model.notices_[-1]
    printed = capfd.readouterr()
    assert printed.out == ""
    assert printed.err == ""
    assert list(Path().rglob("*")) == [Path("scratch")]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["y", "fixed", "Mass (kg)"]])


@pytest.mark.slow
def test_weights_count_and_each_fit_keeps_a_run_that_can_be_resumed():
    spoilt, weights = LAW + 50 * (np.arange(60) < 9), np.arange(60.0).clip(8) - 8
    model = FormulaRegressor(candidates=30, out="kept", random_state=1)
    model.fit(X.astype(np.float32), spoilt, sample_weight=weights)
    assert model.predict(X) == pytest.approx(LAW)
    assert evolve.resume(model.run_folder_, candidates=10).candidates == 40
    assert clone(model).fit(X, LAW).run_folder_ != model.run_folder_
    assert len(list(Path("kept").iterdir())) == 2


@pytest.mark.slow
def test_a_row_where_the_formula_is_undefined_is_nan_with_a_warning():
    model = FormulaRegressor(candidates=1, guesses=["ln(x0)"]).fit(X, np.log(X[:, 0]))
    with pytest.warns(RuntimeWarning, match="undefined for 1 of 2 rows, such as row 1"):
        assert model.predict([[1, 1], [0, 1]]) == pytest.approx([0, np.nan], nan_ok=True)


def test_data_with_nothing_to_find_gives_a_constant():
    assert FormulaRegressor().fit(X, np.full(60, 0.1)).predict(X[:1]).tolist() == [0.1]
    model = FormulaRegressor().fit(np.ones((5, 2)), [1, 1, 1, 1, 4], [1, 1, 1, 1, 2])
    assert model.formula_ == "2"


@pytest.mark.parametrize(
    ("parameters", "weights", "message"),
    [
        ({"loss": "relative"}, None, "y is 0 in row 3"),
        ({"loss": "square"}, None, "table.loss.*squared"),
        ({"time": -1}, None, "time"),
        ({}, [1] * 4 + [0] * 56, "At least 5 samples"),
    ],
)
def test_a_mistake_names_its_cause(parameters, weights, message):
    with pytest.raises(ValueError, match=message):
        FormulaRegressor(**parameters).fit(X, np.arange(60) - 3, weights)


@given(trees(st.sampled_from([-1.0, 0.5, 2.0, 1 / 3, 2 * np.pi, 0.127]), leaves=4))
def test_sympy_gives_the_values_of_the_formula(tree):
    point = {"x": 0.3, "y": 0.7, "z": 0.45}
    with np.errstate(all="ignore"):
        parts = [raw_values(part, point) for _, part in subtrees(tree)]
    assume(all(1e-3 < abs(part) < 1e3 for part in parts))
    expression = to_sympy(tree, {name: name for name in point})
    assert float(expression.subs(point)) == pytest.approx(raw_values(tree, point), rel=1e-6)


@pytest.mark.slow
def test_without_the_extra_only_the_estimator_fails():
    code = "import sys; sys.modules['sklearn'] = None; from evolve import *; FormulaRegressor()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.endswith('pip install ".[sklearn]"\n')


@pytest.mark.slow
def test_an_interrupt_leaves_what_was_found():
    code = f"""if True:
        import logging, os, signal, threading, numpy as np, evolve
        class Trigger(logging.Handler):
            def emit(self, record):
                if record.getMessage().startswith("Run "):
                    threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
        logging.basicConfig(level="INFO", handlers=[Trigger()])
        model = evolve.FormulaRegressor(candidates=10**9)
        try:
            model.fit({X.tolist()}, {LAW.tolist()})
        except KeyboardInterrupt:
            print(model.score({X.tolist()}, {LAW.tolist()}))
    """
    assert float(subprocess.check_output([sys.executable, "-c", code], timeout=200)) > 0.5


@pytest.mark.slow
def test_it_works_in_a_pipeline_and_in_parallel_folds():
    pipeline = make_pipeline(StandardScaler(), FormulaRegressor(candidates=300, random_state=0))
    scores = cross_val_score(pipeline, X, X[:, 0] * X[:, 1], cv=4, n_jobs=2, error_score="raise")
    assert scores.min() > 0.999
    assert not any(Path().iterdir())


@pytest.mark.slow
@parametrize_with_checks(
    [FormulaRegressor(candidates=10)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": (
            "Rows are split at random, so repeated rows fall into other parts than weighted ones."
        )
    },
)
def test_scikit_learns_conventions(estimator, check):
    check(estimator)
