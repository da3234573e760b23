"""Vetting checks that a formula is fit to deploy, inside a tracker and in single precision."""

import numpy as np

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr
from evolve_evaluator.formula.numeric.values import evaluate
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.loop import Loops

CLOSED_LOOP_RULE = (
    "A formula for the front is also run in a tracker, where each scan's powers decide the next "
    "covariances, which are long and thin. There it may be worse than the optimum by no more than "
    "its L1 plus 0.1%, so it must not starve a target for good."
)
SINGLE_PRECISION_RULE = "It must keep its values in single precision, which ends at 1e38."

_LOOP_SLACK = 0.001
"""A formula may do this much worse in the closed loop than on drawn scenarios."""
_LARGEST_SCORE = 1e30
"""Single precision ends at 3e38, and the scores are still to be summed."""
_ROUNDING = 1e-3
"""Single precision may change the objective of any one scenario by this fraction."""


def require_closed_loop(tree: Expr, gap: float, loops: Loops) -> None:
    """Raise a `FormulaError` if a formula does clearly worse in a tracker than on single scans.

    `gap` is its mean gap on single scans. Those mostly have covariances that are about as wide in
    every direction, while a tracker's are elongated. In a tracker, a target that gets too little
    power also gets worse from scan to scan. So a formula with a tiny gap can do as badly there as
    equal shares.
    """
    excess = loops.excess(tree)
    if excess > gap + _LOOP_SLACK:
        raise FormulaError(
            f"in a tracker's closed loop, where covariances are far from round, it is "
            f"{excess:.2%} worse than the optimum, although its gap is {gap:.2%}"
        )


def require_single_precision(tree: Expr, data: Dataset) -> None:
    """Raise a `FormulaError` if single precision overflows, or changes a scenario's objective."""
    try:
        single = evaluate(tree, data.single_inputs, data.inputs.length)
    except FormulaError as error:
        raise FormulaError(f"in single precision, {error}") from None
    if np.abs(single).max() > _LARGEST_SCORE:
        raise FormulaError("its scores may be too large to sum in single precision")
    rounded = data.objectives(data.power(single.astype(float)))
    exact = data.objectives(data.power(data.scores(tree)))
    if (change := np.abs(rounded / exact - 1).max()) > _ROUNDING:
        raise FormulaError(f"single precision changes its objective by up to {change:.2%}")
