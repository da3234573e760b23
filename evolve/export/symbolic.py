"""A tree as a SymPy expression. It is built part by part, since `sympify` would run `eval`."""

import operator
from collections.abc import Callable, Mapping

import sympy

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.algebra.plain_numbers import PI, spelled

_NAMED_OTHERWISE: dict[str, Callable[..., sympy.Expr]] = {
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
_LARGEST_WHOLE = 1e6


def to_sympy(tree: Expr, titles: Mapping[str, str]) -> sympy.Expr:
    """`titles` are the names of the symbols, by variable. Fractions and π are exact."""
    symbols = {PI: sympy.pi} | {name: sympy.Symbol(title) for name, title in titles.items()}

    def built(node: Expr) -> sympy.Expr:
        if isinstance(node, Call):
            function = _NAMED_OTHERWISE.get(node.op) or getattr(sympy, node.op)
            return function(*map(built, node.args))
        if isinstance(node, str):
            return symbols[node]
        whole = node.is_integer() and abs(node) < _LARGEST_WHOLE
        return sympy.Integer(int(node)) if whole else sympy.Float(node)

    return built(spelled(tree, titles))
