"""From a proposer's many rough finds to the few that go to the cascade, fitted and cleaned."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from evolve.formulas.regression.data import Data
from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.algebra.respelling import respelled
from evolve_evaluator.formula.fitting.cleaning import cleaned
from evolve_evaluator.formula.fitting.constants import Fit, tree_loss
from evolve_evaluator.formula.fitting.evidence import NODE_COST
from evolve_evaluator.formula.syntax.tree import operators, size

_FITTED, _CLEANED, _PROPOSED = 40, 10, 5
_STEPS = 20
_CLOSE = 80.0
"""Cleaning seldom makes up for more nats than these."""
_LARGEST = 90
"""Cleaning takes nodes away, so a find may start with more than a formula is allowed."""
_NEAR = 0.05


def finalists(
    trees: Iterable[Expr], data: Data, allowed: Collection[str], max_nodes: int
) -> list[Expr]:
    def hoped_length(tree: Expr) -> float:
        return data.evidence.misfit(tree_loss(tree, data)) + NODE_COST * _hoped_nodes(tree)

    def fitted(tree: Expr) -> Expr:
        data.beat()
        (fit := Fit(tree, data, keep_ones=True)).improve(_STEPS)
        return fit.tree

    usable = [t for t in dict.fromkeys(trees) if size(t) <= _LARGEST and hoped_length(t) < math.inf]
    fits = sorted(map(fitted, sorted(usable, key=hoped_length)[:_FITTED]), key=hoped_length)
    plain: dict[Expr, float] = {}
    for tree in fits[:_CLEANED]:
        if hoped_length(tree) > min(plain.values(), default=math.inf) + _CLOSE:
            break
        data.beat()
        clean = respelled(cleaned(tree, data, data.evidence), allowed)
        if size(clean) <= max_nodes and operators(clean).issubset(allowed):
            plain.setdefault(clean, hoped_length(tree))
    return sorted(plain, key=lambda t: data.evidence.length(t, tree_loss(t, data)))[:_PROPOSED]


def _hoped_nodes(tree: Expr) -> float:
    """Its size if nearly plain numbers are plain, with any other counted as three nodes."""
    match tree:
        case Call("pow", (base, float(exponent))):
            if abs(exponent) < _NEAR:
                return -1
            is_plain = abs(exponent - np.round(2 * exponent) / 2) < _NEAR
            return _hoped_nodes(base) + (
                0 if abs(abs(exponent) - 1) < _NEAR else 2 if is_plain else 4
            )
        case Call(_, args):
            return 1 + sum(map(_hoped_nodes, args))
        case float(number):
            return 0 if abs(abs(number) - 1) < _NEAR else 3
    return 1
