"""Interval analysis proves that a formula is finite wherever its variables can be."""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula.syntax.printing import to_text
from evolve_evaluator.formula.syntax.tree import Call, Expr

Interval: TypeAlias = tuple[float, float]

_LARGEST_ANGLE = 1e9
"""Beyond this angle, a wave is taken to reach both 1 and -1."""
_MONOTONE: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "ln": math.log,
    "exp": math.exp,
    "tanh": math.tanh,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
}


def bounds(tree: Expr, domains: Mapping[str, Interval]) -> Interval:
    """Return an interval that holds every value of `tree`, or raise if a part may be undefined.

    The analysis errs on the safe side: it does not know that two variables are related.
    `check.py` gives a second opinion.
    """
    if not isinstance(tree, Call):
        return domains[tree] if isinstance(tree, str) else (tree, tree)
    args = [bounds(arg, domains) for arg in tree.args]
    try:
        ends = _unary(tree.op, *args[0]) if len(args) == 1 else _binary(tree.op, *args)
        if all(map(math.isfinite, ends)):
            return min(ends), max(ends)
        risk = "overflow"
    except OverflowError:
        risk = "overflow"
    except ZeroDivisionError:
        risk = "divide by zero"
    except ValueError:
        wrong = "beyond ±1" if tree.op in ("arcsin", "arccos") else "that is not positive"
        risk = f"get an argument {wrong}"
    raise FormulaError(f"{shorten(to_text(tree), 200)} may {risk} on other data")


def _unary(op: str, low: float, high: float) -> list[float]:
    """Return values of a function on an interval, among them its least and its greatest."""
    if op == "abs":
        return [abs(low), abs(high), 0.0 if low < 0 < high else abs(low)]
    if op == "cos":
        return _cosine_extremes(low, high)
    if op == "sin":
        return _cosine_extremes(low - math.pi / 2, high - math.pi / 2)
    if op == "tan" and min(cosines := _cosine_extremes(low, high)) <= 0 <= max(cosines):
        raise ZeroDivisionError
    return [_MONOTONE[op](low), _MONOTONE[op](high)]


def _cosine_extremes(low: float, high: float) -> list[float]:
    """Return values of the cosine on an interval, among them its least and its greatest."""
    turns = range(math.ceil(low / math.pi), math.floor(high / math.pi) + 1)[:2]
    if high - low > math.tau or abs(low) > _LARGEST_ANGLE:
        return [-1.0, 1.0]
    return [math.cos(low), math.cos(high), *(-1.0 if turn % 2 else 1.0 for turn in turns)]


def _binary(op: str, a: Interval, b: Interval) -> list[float]:
    """Return values of an operator on two intervals, among them its least and its greatest."""
    match op:
        case "+":
            return [a[0] + b[0], a[1] + b[1]]
        case "-":
            return [a[0] - b[1], a[1] - b[0]]
        case "*":
            return [x * y for x in a for y in b]
        case "/":
            if b[0] <= 0 <= b[1]:
                raise ZeroDivisionError
            return [x / y for x in a for y in b]
        case "max":
            return [max(a[0], b[0]), max(a[1], b[1])]
        case "min":
            return [min(a[0], b[0]), min(a[1], b[1])]
    # What is left is a power. A negative base needs one fixed, whole exponent.
    if a[0] < 0 and (b[0] != b[1] or b[0] % 1):
        raise ValueError
    bases = (*a, 0.0) if a[0] < 0 < a[1] else a
    return [x**y for x in bases for y in b]
