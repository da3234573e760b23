"""A tree as LaTeX, for maths mode. It needs no package."""

import re

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.plain_numbers import PI, spelled
from evolve_evaluator.formula.printing import number_text
from evolve_evaluator.formula.tree import variables

_SUM, _PRODUCT, _FRACTION, _ATOM = range(4)


def to_latex(tree: Expr) -> str:
    return _text(spelled(tree, variables(tree)))


def _text(tree: Expr) -> str:
    return _typeset(tree)[0]


def _typeset(tree: Expr) -> tuple[str, int]:
    """The text, and how tightly it holds together."""
    if isinstance(tree, str):
        return _name(tree), _ATOM
    if not isinstance(tree, Call):
        mantissa, _, exponent = number_text(tree).partition("e")
        text = (
            rf"{mantissa} \times 10^{{{exponent}}}".removeprefix(r"1 \times ")
            if exponent
            else mantissa
        )
        return text, _SUM if tree < 0 else _PRODUCT if exponent else _ATOM
    first, last = tree.args[0], tree.args[-1]
    match tree.op:
        case "+" | "-":
            return f"{_text(first)} {tree.op} {_held(last, _PRODUCT)}", _SUM
        case "*":
            right = _held(last, _PRODUCT)
            left = _text(first) if isinstance(first, float) else _held(first, _PRODUCT)
            joint = r" \cdot " if right[0].isdigit() or right.startswith(r"\frac") else r" \, "
            return left + joint + right, _SUM if left.startswith("-") else _PRODUCT
        case "/":
            return rf"\frac{{{_text(first)}}}{{{_text(last)}}}", _FRACTION
        case "pow":
            return f"{_held(first, _ATOM)}^{{{_text(last)}}}", _FRACTION
        case "sqrt":
            return rf"\sqrt{{{_text(first)}}}", _FRACTION
        case "abs":
            return rf"\left|{_text(first)}\right|", _ATOM
    return rf"\{tree.op}\left({', '.join(map(_text, tree.args))}\right)", _FRACTION


def _held(tree: Expr, needed: int) -> str:
    text, binding = _typeset(tree)
    return text if binding >= needed else rf"\left({text}\right)"


def _name(name: str) -> str:
    if name == PI:
        return r"\pi"
    numbered = re.fullmatch(r"([A-Za-z])_?([0-9]+)", name)
    if numbered:
        return f"{numbered[1]}_{{{numbered[2]}}}"
    return name if len(name) == 1 and name != "_" else r"\mathrm{" + name.replace("_", r"\_") + "}"
