"""A tree as LaTeX, for maths mode. It needs no package."""

import re
import unicodedata

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.plain_numbers import spelled
from evolve_evaluator.formula.printing import number_text
from evolve_evaluator.formula.tree import variables

_SUM, _PRODUCT, _FRACTION, _ATOM = range(4)
_GREEK = frozenset(
    [
        "alpha",
        "beta",
        "gamma",
        "delta",
        "epsilon",
        "zeta",
        "eta",
        "theta",
        "iota",
        "kappa",
        "lambda",
        "mu",
        "nu",
        "xi",
        "pi",
        "rho",
        "sigma",
        "tau",
        "upsilon",
        "phi",
        "chi",
        "psi",
        "omega",
        "Gamma",
        "Delta",
        "Theta",
        "Lambda",
        "Xi",
        "Pi",
        "Sigma",
        "Upsilon",
        "Phi",
        "Psi",
        "Omega",
        "hbar",
    ]
)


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


def _letter(letter: str) -> str:
    """Without a package, LaTeX has no other alphabets, so their letters go by their names."""
    if letter.isascii():
        return letter.replace("_", r"\_")
    words = unicodedata.name(letter, "x").lower().replace("lamda", "lambda").split()
    name = words[-1].capitalize() if letter.isupper() else words[-1]
    if words[0] == "greek":
        return f"\\{name} " if name in _GREEK else name[0]
    return rf"\mbox{{{letter}}}" if letter <= "ÿ" else re.sub(r"\W|_", "", name)
