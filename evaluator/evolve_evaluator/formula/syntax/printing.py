"""This module prints a tree in Python's syntax, so that it parses back to the same tree."""

from functools import lru_cache

from evolve_evaluator.formula.syntax.tree import CACHED_SUBTREES, Call, Expr

_INFIX = {"+": (" + ", 1), "-": (" - ", 1), "*": ("*", 2), "/": ("/", 2), "pow": ("**", 4)}
"""Each infix operator has a spelling, and a rank that says how tightly it binds."""
_NEGATIVE_NUMBER = 3
_ATOM = 5


def number_text(number: float) -> str:
    """Write `number` with the fewest digits that read back as itself."""
    text = repr(number + 0.0).removesuffix(".0")
    if text.endswith("00000"):
        digits = len(text.lstrip("-").rstrip("0"))
        text = f"{number:.{digits - 1}e}"
    mantissa, _, exponent = text.partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else text


@lru_cache(CACHED_SUBTREES)
def to_text(tree: Expr) -> str:
    """Write `tree` as text that parses back to it."""
    if not isinstance(tree, Call):
        return tree if isinstance(tree, str) else number_text(tree)
    if tree.op not in _INFIX:
        return f"{tree.op}({', '.join(map(to_text, tree.args))})"
    symbol, binding = _INFIX[tree.op]
    left, right = tree.args
    if tree.op == "pow":
        return _operand(left, _ATOM) + symbol + _operand(right, _NEGATIVE_NUMBER)
    needed = _ATOM if isinstance(right, float) else binding + 1
    return _operand(left, binding) + symbol + _operand(right, needed)


def _operand(tree: Expr, needed: int) -> str:
    """Write `tree`, in brackets if it binds less tightly than is `needed`."""
    if isinstance(tree, Call):
        binding = _INFIX[tree.op][1] if tree.op in _INFIX else _ATOM
    else:
        binding = _NEGATIVE_NUMBER if isinstance(tree, float) and tree < 0 else _ATOM
    return to_text(tree) if binding >= needed else f"({to_text(tree)})"
