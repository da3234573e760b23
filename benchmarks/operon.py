"""This module runs Operon with the same data, loss, operators and CPU time as our search.

Its limit of 40 nodes is looser than ours, since it counts a variable and its weight as one.
"""

from typing import Any

import numpy as np
import pyoperon
from pyoperon.sklearn import SymbolicRegressor

from benchmarks.common import CPU_SECONDS, Gaps
from benchmarks.laws import Table
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, parse
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.problem import Split
from evolve_evaluator.radar.problem import RadarProblem
from evolve_evaluator.radar.settings import RadarSettings

_SYMBOLS = "add,sub,mul,div,sqrt,log,exp,fmax,fmin,pow,tanh,abs,constant,variable"
_FAILED = 1e3
"""A formula with a score that is not finite gets this loss."""


def operon_gaps(seed: int, seconds: int = CPU_SECONDS) -> Gaps:
    """Run Operon on the radar problem, and return the test gaps of its best formula."""
    problem = RadarProblem(RadarSettings()).warmed_up()
    # Operon's data sets only point at these arrays.
    arrays = {
        split: np.asfortranarray(
            np.column_stack(list(problem.data(split).inputs.values())), np.float32
        )
        for split in Split
    }
    tables = {split: pyoperon.Dataset(array) for split, array in arrays.items()}
    dispatch = pyoperon.DispatchTable()

    def gap(tree: Any, split: Split) -> float:
        rows = pyoperon.Range(0, tables[split].Rows)
        scores = pyoperon.Evaluate(dispatch, tree, tables[split], rows).astype(np.float64)
        return problem.data(split).loss(scores) if np.isfinite(scores).all() else _FAILED

    def loss(_: Any, individual: Any) -> list[float]:
        training = gap(individual.Genotype, Split.TRAINING)
        if training == _FAILED:
            return [_FAILED]
        return [(training + gap(individual.Genotype, Split.GENERALIZATION)) / 2]

    class RadarRegressor(SymbolicRegressor):
        def _init_evaluator(self, objective: Any, task: Any, *_: Any) -> Any:
            return pyoperon.UserDefinedEvaluator(task, loss)

    regressor = RadarRegressor(
        allowed_symbols=_SYMBOLS,
        max_length=40,
        max_time=seconds,
        generations=10**6,
        max_evaluations=10**12,
        # Its optimiser and its final scaling both assume least squares.
        optimizer_iterations=0,
        add_model_scale_term=False,
        add_model_intercept_term=False,
        n_threads=1,
        objectives=["length"],  # `_init_evaluator` ignores this name.
        random_state=seed,
    )
    inputs = arrays[Split.SCREENING]
    best = regressor.fit(inputs, inputs[:, 0]).model_
    return gap(best, Split.TEST), gap(best, Split.TEST_GENERALIZATION)


def operon_formula(table: Table, seconds: int) -> Expr:
    """Fit Operon to a table, and return the formula that it picks, simplified by us.

    It picks from its own front of size against error.
    """
    regressor = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,sqrt,square,log,exp,tanh,sin,cos,asin,constant,variable",
        max_length=40,
        max_time=seconds,
        generations=10**6,
        max_evaluations=10**12,
        optimizer_iterations=10,
        objectives=["r2", "length"],
        model_selection_criterion="minimum_description_length",
        # The criterion needs the size of the errors, which are at least those of single precision.
        uncertainty=[float((0.01 if table.noisy else 1e-6) * np.sqrt(np.mean(table.target**2)))],
        n_threads=1,
        random_state=0,
    )
    try:
        regressor.fit(np.column_stack(list(table.inputs.values())), table.target)
        text = regressor.get_model_string(regressor.model_, 12, list(table.inputs))
        return simplify(parse(text, table.inputs))
    except (FormulaError, ValueError):
        return 0.0  # It has no finite formula, as where the numbers are beyond single precision.
