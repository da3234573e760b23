"""This module spells powers and roots another way, for a problem that lacks their operators."""

from collections.abc import Collection

from evolve_evaluator.formula.algebra.factoring import product_of
from evolve_evaluator.formula.syntax.tree import Call, Expr, call, operators

_MOST_FACTORS = 4


def respelled(tree: Expr, allowed: Collection[str]) -> Expr:
    """Rewrite the powers and roots that are not `allowed`, such as `x**2` as `x*x`.

    Where there is no other spelling, the operator stays.
    """
    if not isinstance(tree, Call) or operators(tree).issubset(allowed):
        return tree
    tree = Call(tree.op, tuple(respelled(arg, allowed) for arg in tree.args))
    match tree:
        case Call("sqrt", (base,)) if "sqrt" not in allowed:
            return call("pow", base, 0.5)
        case Call("pow", (base, float(exponent))) if "pow" not in allowed:
            if exponent % 1 == 0 and 0 < abs(exponent) <= _MOST_FACTORS:
                product = product_of([base] * int(abs(exponent)))
                return product if exponent > 0 else call("/", 1.0, product)
    return tree
