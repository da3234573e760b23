"""A tree as LaTeX, for maths mode. It needs no package."""

import itertools
import re
import unicodedata

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.algebra.plain_numbers import spelled
from evolve_evaluator.formula.syntax.printing import number_text
from evolve_evaluator.formula.syntax.tree import replace, subtrees, variables

_SUM, _PRODUCT, _FRACTION, _ATOM = range(4)
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega hbar"
)
_GREEK = frozenset(_GREEK_NAMES.split())
_GREEK_CAPITALS = {"Eta": "H", "Rho": "P", "Chi": "X"}
"""Those that look like another Latin letter than their name's first."""
_LATIN = "ßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝĂĆČĎĚĞŁŃŇŐŒŘŚŞŠŤŮŰŹŻŽ"
"""Letters that LaTeX's default font has, in both cases."""


def to_latex(tree: Expr) -> str:
    """A name that LaTeX cannot write, or not apart from another, gets a symbol and a comment."""
    names = variables(tree)
    owners = {_name(name): name for name in sorted(names) if _has_letters_for(name)}
    symbols = (f"x_{n}" for n in itertools.count(1) if _name(f"x_{n}") not in owners)
    stand_ins = {name: next(symbols) for name in sorted(names - {*owners.values()})}
    for place, node in subtrees(tree):
        if node in stand_ins:
            tree = replace(tree, place, stand_ins[node])
    legend = "".join(f"% {_name(symbol)} is {name}\n" for name, symbol in stand_ins.items())
    return legend + _text(spelled(tree, names))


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
        case "*" | "/":
            above, below = _above_and_below(tree)
            if not below:
                return _product(above)
            return rf"\frac{{{_product(above)[0]}}}{{{_product(below)[0]}}}", _FRACTION
        case "pow":
            return f"{_held(first, _ATOM)}^{{{_text(last)}}}", _FRACTION
        case "sqrt":
            return rf"\sqrt{{{_text(first)}}}", _FRACTION
        case "abs":
            return rf"\left|{_text(first)}\right|", _ATOM
    return rf"\{tree.op}\left({', '.join(map(_text, tree.args))}\right)", _FRACTION


def _above_and_below(tree: Expr) -> tuple[list[Expr], list[Expr]]:
    """The factors on each side of one fraction bar."""
    if not isinstance(tree, Call) or tree.op not in ("*", "/"):
        return [tree], []
    (above, below), (up, down) = map(_above_and_below, tree.args)
    return (above + up, below + down) if tree.op == "*" else (above + down, below + up)


def _product(factors: list[Expr]) -> tuple[str, int]:
    first, *others = [each for each in factors if each != 1.0] or [1.0]
    if not others:
        return _typeset(first)
    text = _text(first) if isinstance(first, float) else _held(first, _PRODUCT)
    for factor in others:
        right = _held(factor, _PRODUCT)
        text += (r" \cdot " if right[0].isdigit() else r" \, ") + right
    return re.sub(r"^-1 \\, ", "-", text), _SUM if text.startswith("-") else _PRODUCT


def _held(tree: Expr, needed: int) -> str:
    text, binding = _typeset(tree)
    return text if binding >= needed else rf"\left({text}\right)"


def _name(name: str) -> str:
    """With a subscript where it is one symbol and a rest, as in `T1`, `omega_0` or `k_B`."""
    head, _, rest = re.sub(r"^([^\W\d_]+)(\d+)$", r"\1_\2", name).partition("_")
    if not rest and head in _GREEK:
        return _word(head)  # Python's keyword is written lambda_.
    if rest and (len(head) == 1 or head in _GREEK):
        return f"{_word(head)}_{{{rest if rest.isdecimal() and rest.isascii() else _word(rest)}}}"
    return _word(name)


def _word(word: str) -> str:
    if word in _GREEK:
        return "\\" + word
    letters = [_letter(letter) for letter in unicodedata.normalize("NFKC", word)]
    text = "".join(letters).strip()
    return text if len(letters) == 1 and word != "_" else rf"\mathrm{{{text}}}"


def _has_letters_for(name: str) -> bool:
    return all(map(_letter, unicodedata.normalize("NFKC", name)))


def _letter(letter: str) -> str:
    """Empty if LaTeX has nothing like it without a package."""
    if letter.isascii():
        return letter.replace("_", r"\_")
    if letter in _LATIN + _LATIN.lower():
        return rf"\mbox{{{letter}}}"
    bare = unicodedata.normalize("NFD", letter)[0]
    words = unicodedata.name(bare, "x").lower().replace("lamda", "lambda").split()
    name = words[-1].capitalize() if letter.isupper() else words[-1]
    if words[0] == "greek":
        return f"\\{name} " if name in _GREEK else _GREEK_CAPITALS.get(name, name[0])
    return r"\hbar " if letter == "ħ" else bare * bare.isascii()
