"""This module builds a SymPy expression from a tree node by node, since `sympify` runs `eval`."""

import operator
from collections.abc import Callable, Mapping

import sympy

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.algebra.plain_numbers import PI, spelled

_SYMPY_FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "pow": operator.pow,
    "max": sympy.Max,
    "min": sympy.Min,
    "abs": sympy.Abs,
    "arcsin": sympy.asin,
    "arccos": sympy.acos,
    "arctan": sympy.atan,
}
"""Any other operator has the same name in SymPy."""
_LARGEST_WHOLE = 1e6
"""A whole number below this becomes a SymPy integer, and a larger one stays a float."""


def to_sympy(tree: Expr, titles: Mapping[str, str]) -> sympy.Expr:
    """Return the tree as a SymPy expression, in which fractions and π are exact.

    `titles` gives each variable the name of its symbol.
    """
    symbols = {PI: sympy.pi} | {name: sympy.Symbol(title) for name, title in titles.items()}

    def build(node: Expr) -> sympy.Expr:
        if isinstance(node, Call):
            function = _SYMPY_FUNCTIONS.get(node.op) or getattr(sympy, node.op)
            return function(*map(build, node.args))
        if isinstance(node, str):
            return symbols[node]
        whole = node.is_integer() and abs(node) < _LARGEST_WHOLE
        return sympy.Integer(int(node)) if whole else sympy.Float(node)

    return build(spelled(tree, titles))
