"""This module gives a formula its canonical form, by merging and sorting like parts.

The result is never larger than the original, and has its value wherever all of the original's
parts are finite.
"""

import math
from functools import lru_cache

from evolve_evaluator.formula.syntax.operators import compute
from evolve_evaluator.formula.syntax.printing import to_text
from evolve_evaluator.formula.syntax.tree import CACHED_SUBTREES, Call, Expr, call, size

_ODD = ("sin", "tan", "tanh", "arcsin", "arctan")
"""These functions are odd, which means that f(-x) = -f(x)."""


@lru_cache(CACHED_SUBTREES)
def simplify(tree: Expr) -> Expr:
    """Return the canonical form of `tree`."""
    if not isinstance(tree, Call):
        return tree
    tree = Call(tree.op, tuple(map(simplify, tree.args)))
    numbers = [arg for arg in tree.args if isinstance(arg, float)]
    try:
        if len(numbers) == len(tree.args):
            return _finite(compute(tree.op, *numbers))
        simpler = _rewrite(tree)
    except ArithmeticError:
        # The cascade names the undefined part; merging constants into NaN would hide it.
        return tree
    return simpler if size(simpler) <= size(tree) else tree


def _finite(number: float) -> float:
    """Return `number`, with -0.0 as 0.0, or raise `ArithmeticError` if it is not finite."""
    if not math.isfinite(number):
        raise ArithmeticError
    return number + 0.0


def _rewrite(tree: Call) -> Expr:
    """Apply the rule for the root of a tree whose arguments are simplified already."""
    match tree:
        case ("+" | "-", _):
            return _sum(tree)
        case ("*" | "/", _):
            return _product(*factors(tree))
        case ("pow", (base, float(exponent))):
            return _power(base, exponent)
        case ("sqrt", (Call("pow", (_, float())) as base,)):
            return _power(base, 0.5)
        case ("max" | "min", (a, b)):
            return a if a == b else Call(tree.op, tuple(sorted(tree.args, key=_sort_key)))
        case ("ln", (Call("exp", (inner,)),)) | ("exp", (Call("ln", (inner,)),)):
            return inner
        case ("abs", (Call("abs" | "sqrt" | "exp", _) as inner,)):
            return inner
        case ("abs" | "cos", (inner,)) if positive := _without_minus(inner):
            return call(tree.op, positive)
    return tree


def _without_minus(tree: Expr) -> Expr | None:
    """Return the negative of a product whose coefficient is under zero, or else `None`."""
    coefficient, exponents = factors(tree)
    return _product(-coefficient, exponents) if coefficient < 0 else None


def _sort_key(tree: Expr) -> tuple[bool, int, str]:
    """Put small parts first and numbers last."""
    return isinstance(tree, float), size(tree), to_text(tree)


def _power(base: Expr, exponent: float) -> Expr:
    """Build the simplest tree for `base` to that power."""
    match base:
        # (x**2)**0.5 is abs(x), not x.
        case ("pow", (inner, float(first))) if first % 2 != 0 or exponent % 1 == 0:
            return _power(inner, _finite(first * exponent))
        case ("sqrt", (inner,)) if exponent != 0.5:
            return _power(inner, exponent / 2)
    if exponent == 0:
        return 1.0
    if exponent == 1:
        return base
    return call("sqrt", base) if exponent == 0.5 else call("pow", base, exponent)


def factors(tree: Expr) -> tuple[float, dict[Expr, float]]:
    """Split `tree` into a coefficient, and bases with their exponents."""
    coefficient = 1.0
    exponents: dict[Expr, float] = {}
    pending: list[tuple[Expr, float]] = [(tree, 1.0)]
    while pending:
        node, sign = pending.pop()
        match node:
            case float(number):
                coefficient = coefficient * number if sign > 0 else coefficient / number
            case Call("*" | "/", (left, right)):
                pending += [(left, sign), (right, sign if node.op == "*" else -sign)]
            case Call("pow", (base, float(exponent))):
                exponents[base] = exponents.get(base, 0.0) + sign * exponent
            case Call("sqrt", (base,)):
                exponents[base] = exponents.get(base, 0.0) + sign / 2
            case Call(op, (inner,)) if op in _ODD and (positive := _without_minus(inner)):
                pending += [(-1.0, 1.0), (call(op, positive), sign)]
            case _:
                exponents[node] = exponents.get(node, 0.0) + sign
    return _finite(coefficient), exponents


def _product(coefficient: float, exponents: dict[Expr, float]) -> Expr:
    """Build the canonical product from what `factors` returns, with the divisors last."""
    if coefficient == 0:
        return 0.0
    powers = sorted(
        ((base, _finite(exponent)) for base, exponent in exponents.items() if exponent),
        key=lambda power: (power[1] < 0, _sort_key(power[0])),
    )
    result: Expr = coefficient
    for base, exponent in powers:
        if result == 1.0 and exponent not in (-1, -0.5):
            result = _power(base, exponent)
        else:
            result = call("*" if exponent > 0 else "/", result, _power(base, abs(exponent)))
    return result


def terms(tree: Expr) -> dict[Expr, float]:
    """Split `tree` into terms with their coefficients. A constant is the coefficient of 1."""
    coefficients: dict[Expr, float] = {}
    pending: list[tuple[Expr, float]] = [(tree, 1.0)]
    while pending:
        node, sign = pending.pop()
        if isinstance(node, Call) and node.op in ("+", "-"):
            pending += [(node.args[0], sign), (node.args[1], sign if node.op == "+" else -sign)]
        else:
            coefficient, exponents = factors(node)
            term = _product(1.0, exponents)
            coefficients[term] = _finite(coefficients.get(term, 0.0) + sign * coefficient)
    return coefficients


def _sum(tree: Call) -> Expr:
    """Rebuild a sum with like terms merged, and the subtracted ones last."""
    ordered = sorted(terms(tree).items(), key=lambda term: (term[1] < 0, _sort_key(term[0])))
    result: Expr = 0.0
    for term, coefficient in ordered:
        if coefficient and result == 0.0:
            result = _scaled(term, coefficient)
        elif coefficient:
            result = call("+" if coefficient > 0 else "-", result, _scaled(term, abs(coefficient)))
    return result


def _scaled(term: Expr, coefficient: float) -> Expr:
    return term if coefficient == 1 else _product(coefficient, factors(term)[1])
