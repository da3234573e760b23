"""This module narrows a proposer's many rough formulas down to the few that go to the cascade."""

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
"""At most this many formulas are fitted, then cleaned, and then proposed."""
_FITTING_STEPS = 20
_MOST_NATS_BEHIND = 80.0
"""A formula further behind the best is not cleaned, since cleaning seldom makes up for more."""
_MOST_NODES = 90
"""Cleaning takes nodes away, so a rough formula may start with more than a candidate is allowed."""
_NEAR = 0.05
"""A number within this distance of a plain one is expected to be rounded to it."""


def finalists(
    trees: Iterable[Expr], data: Data, allowed: Collection[str], max_nodes: int
) -> list[Expr]:
    """Fit and clean the most promising `trees`, and return the best few, best first.

    They are ranked by description length, which weighs the loss against the size. All that are
    returned have only `allowed` operators, and at most `max_nodes` nodes.
    """

    def estimated_length(tree: Expr) -> float:
        return data.evidence.misfit(tree_loss(tree, data)) + NODE_COST * _nodes_once_cleaned(tree)

    def fitted(tree: Expr) -> Expr:
        data.beat()
        fit = Fit(tree, data, keep_ones=True)
        fit.improve(_FITTING_STEPS)
        return fit.tree

    small = [tree for tree in dict.fromkeys(trees) if size(tree) <= _MOST_NODES]
    usable = sorted((t for t in small if estimated_length(t) < math.inf), key=estimated_length)
    fits = sorted(map(fitted, usable[:_FITTED]), key=estimated_length)
    lengths: dict[Expr, float] = {}
    for tree in fits[:_CLEANED]:
        if estimated_length(tree) > min(lengths.values(), default=math.inf) + _MOST_NATS_BEHIND:
            break
        data.beat()
        clean = respelled(cleaned(tree, data, data.evidence), allowed)
        if size(clean) <= max_nodes and operators(clean).issubset(allowed):
            lengths.setdefault(clean, estimated_length(tree))
    return sorted(lengths, key=lambda t: data.evidence.length(t, tree_loss(t, data)))[:_PROPOSED]


def _nodes_once_cleaned(tree: Expr) -> float:
    """Estimate the size of `tree` once its nearly plain numbers are rounded.

    A number near ±1 counts as nothing, and any other that is no exponent as three nodes.
    """
    match tree:
        case Call("pow", (base, float(exponent))):
            if abs(exponent) < _NEAR:
                return -1  # The factor vanishes, and so does the operator that joins it.
            if abs(abs(exponent) - 1) < _NEAR:
                return _nodes_once_cleaned(base)
            is_plain = abs(exponent - np.round(2 * exponent) / 2) < _NEAR
            return _nodes_once_cleaned(base) + (2 if is_plain else 4)
        case Call(_, args):
            return 1 + sum(map(_nodes_once_cleaned, args))
        case float(number):
            return 0 if abs(abs(number) - 1) < _NEAR else 3
    return 1
