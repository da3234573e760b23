"""This module restarts the fit of a sine or cosine from many frequencies.

The loss has a narrow valley for each frequency, which no gradient step finds from afar.
"""

import math

import numpy as np

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.algebra.simplify import simplify, terms
from evolve_evaluator.formula.fitting.constants import Fit, Sample
from evolve_evaluator.formula.numeric.gradients import compiled_values
from evolve_evaluator.formula.syntax.operators import WAVES
from evolve_evaluator.formula.syntax.tree import Place, call, replace, subtrees, variables

_LARGEST_ANGLES = np.arange(0.8, 160, 0.8)
"""Each frequency makes the wave reach one of these angles. One of them lies in the valley."""
_EXTENT_QUANTILE = 0.95
"""The wave reaches that angle at this quantile of its argument's magnitude."""


def waves_in(tree: Expr) -> list[tuple[Place, Call]]:
    """List the sines and cosines in `tree` that depend on a variable, with their places."""
    return [
        (place, node)
        for place, node in subtrees(tree)
        if isinstance(node, Call) and node.op in WAVES and variables(node)
    ]


def retuned(tree: Expr, place: Place, wave: Call, sample: Sample) -> Expr:
    """Return `tree` with the best of many frequencies for the `wave` at `place`."""
    phase = terms(wave.args[0]).get(1.0, 0.0)
    varying = simplify(call("-", wave.args[0], phase))
    extent = float(np.quantile(np.abs(compiled_values(varying, sample.inputs)), _EXTENT_QUANTILE))
    if not 0 < extent < math.inf:
        return tree
    probe = call(wave.op, call("+", 0.0, call("*", 1.0, varying)))
    fit = Fit(replace(tree, place, probe), sample)
    # The probe's phase and frequency come after this many of the tree's constants.
    first = len([at for at, node in subtrees(tree) if isinstance(node, float) and at < place])
    start = best = fit.numbers
    lowest = fit.loss if phase == 0 else math.inf
    shifts = (math.pi / 4, -math.pi / 4) if phase else (0.0,)
    for angle in _LARGEST_ANGLES:
        for shift in shifts:
            fit.move_to(
                np.concatenate([start[:first], [shift, angle / extent], start[first + 2 :]])
            )
            if fit.loss < lowest:
                best, lowest = fit.numbers, fit.loss
    fit.move_to(best)
    return simplify(fit.tree)
