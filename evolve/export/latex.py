"""This module prints a tree as LaTeX for maths mode, which needs no LaTeX package."""

import itertools
import re
import unicodedata

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.algebra.plain_numbers import spelled
from evolve_evaluator.formula.syntax.printing import number_text
from evolve_evaluator.formula.syntax.tree import replace, subtrees, variables

_SUM, _PRODUCT, _FRACTION, _ATOM = range(4)
"""These are the precedences of typeset text, from the loosest to the tightest."""
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega hbar"
)
_GREEK = frozenset(_GREEK_NAMES.split())
_GREEK_CAPITALS = {"Eta": "H", "Rho": "P", "Chi": "X"}
"""These capitals look like a Latin letter other than the first of their name."""
_LATIN = "ßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝĂĆČĎĚĞŁŃŇŐŒŘŚŞŠŤŮŰŹŻŽ"
"""LaTeX's default font has these letters, in upper and in lower case."""


def to_latex(tree: Expr) -> str:
    """Return the formula as LaTeX.

    A name that LaTeX cannot write, or that would look like another, is replaced by a symbol such as
    `x_1`. A comment above the formula says what the symbol stands for.
    """
    names = variables(tree)
    owners = {_typeset_name(name): name for name in sorted(names) if _has_letters_for(name)}
    symbols = (f"x_{n}" for n in itertools.count(1) if _typeset_name(f"x_{n}") not in owners)
    stand_ins = {name: next(symbols) for name in sorted(names - {*owners.values()})}
    for place, node in subtrees(tree):
        if node in stand_ins:
            tree = replace(tree, place, stand_ins[node])
    legend = "".join(f"% {_typeset_name(symbol)} is {name}\n" for name, symbol in stand_ins.items())
    return legend + _text(spelled(tree, names))


def _text(tree: Expr) -> str:
    return _typeset(tree)[0]


def _typeset(tree: Expr) -> tuple[str, int]:
    """Return the LaTeX of a tree, and its precedence."""
    if isinstance(tree, str):
        return _typeset_name(tree), _ATOM
    if not isinstance(tree, Call):
        return _typeset_number(tree)
    first, last = tree.args[0], tree.args[-1]
    match tree.op:
        case "+" | "-":
            return f"{_text(first)} {tree.op} {_operand(last, _PRODUCT)}", _SUM
        case "*" | "/":
            above, below = _fraction_factors(tree)
            if not below:
                return _typeset_product(above)
            return (
                rf"\frac{{{_typeset_product(above)[0]}}}{{{_typeset_product(below)[0]}}}",
                _FRACTION,
            )
        case "pow":
            return f"{_operand(first, _ATOM)}^{{{_text(last)}}}", _FRACTION
        case "sqrt":
            return rf"\sqrt{{{_text(first)}}}", _FRACTION
        case "abs":
            return rf"\left|{_text(first)}\right|", _ATOM
    return rf"\{tree.op}\left({', '.join(map(_text, tree.args))}\right)", _FRACTION


def _typeset_number(number: float) -> tuple[str, int]:
    mantissa, _, exponent = number_text(number).partition("e")
    text, precedence = mantissa, _ATOM
    if exponent:
        text = rf"{mantissa} \times 10^{{{exponent}}}".removeprefix(r"1 \times ")
        precedence = _PRODUCT
    return text, _SUM if number < 0 else precedence


def _fraction_factors(tree: Expr) -> tuple[list[Expr], list[Expr]]:
    """Return the factors above and below the bar, when the tree is written as one fraction."""
    if not isinstance(tree, Call) or tree.op not in ("*", "/"):
        return [tree], []
    (above, below), (up, down) = map(_fraction_factors, tree.args)
    return (above + up, below + down) if tree.op == "*" else (above + down, below + up)


def _typeset_product(factors: list[Expr]) -> tuple[str, int]:
    """Return the LaTeX of a product, without its factors of 1, and its precedence."""
    first, *others = [each for each in factors if each != 1.0] or [1.0]
    if not others:
        return _typeset(first)
    text = _text(first) if isinstance(first, float) else _operand(first, _PRODUCT)
    for factor in others:
        right = _operand(factor, _PRODUCT)
        text += (r" \cdot " if right[0].isdigit() else r" \, ") + right
    return re.sub(r"^-1 \\, ", "-", text), _SUM if text.startswith("-") else _PRODUCT


def _operand(tree: Expr, min_precedence: int) -> str:
    """Return the LaTeX of a tree, in parentheses if its precedence is under `min_precedence`."""
    text, precedence = _typeset(tree)
    return text if precedence >= min_precedence else rf"\left({text}\right)"


def _typeset_name(name: str) -> str:
    """Return a variable's LaTeX, with a subscript for names such as `T1`, `omega_0` or `k_B`."""
    head, _, rest = re.sub(r"^([^\W\d_]+)(\d+)$", r"\1_\2", name).partition("_")
    if not rest and head in _GREEK:
        return _typeset_word(head)  # Python's keyword is written lambda_.
    if rest and (len(head) == 1 or head in _GREEK):
        subscript = rest if rest.isdecimal() and rest.isascii() else _typeset_word(rest)
        return f"{_typeset_word(head)}_{{{subscript}}}"
    return _typeset_word(name)


def _typeset_word(word: str) -> str:
    """Return a Greek letter's name as that letter, and a word of several letters upright."""
    if word in _GREEK:
        return "\\" + word
    letters = [_typeset_letter(letter) for letter in unicodedata.normalize("NFKC", word)]
    text = "".join(letters).strip()
    return text if len(letters) == 1 and word != "_" else rf"\mathrm{{{text}}}"


def _has_letters_for(name: str) -> bool:
    return all(map(_typeset_letter, unicodedata.normalize("NFKC", name)))


def _typeset_letter(letter: str) -> str:
    """Return a letter's LaTeX, or an empty string if plain LaTeX has no similar letter."""
    if letter.isascii():
        return letter.replace("_", r"\_")
    if letter in _LATIN + _LATIN.lower():
        return rf"\mbox{{{letter}}}"
    bare = unicodedata.normalize("NFD", letter)[0]
    words = unicodedata.name(bare, "x").lower().replace("lamda", "lambda").split()
    name = words[-1].capitalize() if letter.isupper() else words[-1]
    if words[0] == "greek":
        return f"\\{name} " if name in _GREEK else _GREEK_CAPITALS.get(name, name[0])
    if letter == "ħ":
        return r"\hbar "
    return bare if bare.isascii() else ""
