"""Interval analysis: proof that a formula is finite wherever its variables can be."""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula.syntax.printing import to_text
from evolve_evaluator.formula.syntax.tree import Call, Expr

Interval: TypeAlias = tuple[float, float]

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
    """An interval that holds every value of `tree`. A part that may be undefined is an error.

    The analysis errs on the safe side: it does not know that two variables are related.
    `domain.py` gives a second opinion.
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
    """Values among which are the least and the greatest."""
    if op == "abs":
        return [abs(low), abs(high), 0.0 if low < 0 < high else abs(low)]
    if op in ("sin", "cos"):
        return _wave(low, high) if op == "cos" else _wave(low - math.pi / 2, high - math.pi / 2)
    if op == "tan" and min(cosines := _wave(low, high)) <= 0 <= max(cosines):
        raise ZeroDivisionError
    return [_MONOTONE[op](low), _MONOTONE[op](high)]


def _wave(low: float, high: float) -> list[float]:
    turns = range(math.ceil(low / math.pi), math.floor(high / math.pi) + 1)[:2]
    if high - low > math.tau or abs(low) > 1e9:
        return [-1.0, 1.0]
    return [math.cos(low), math.cos(high), *(-1.0 if turn % 2 else 1.0 for turn in turns)]


def _binary(op: str, a: Interval, b: Interval) -> list[float]:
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
    if a[0] < 0 and (b[0] != b[1] or b[0] % 1):
        raise ValueError
    bases = (*a, 0.0) if a[0] < 0 < a[1] else a
    return [x**y for x in bases for y in b]
