"""This module prints a tree in Python, C or MATLAB so that it keeps its value, NaN included."""

import keyword
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.syntax.parsing import is_legal_name
from evolve_evaluator.formula.syntax.printing import number_text

_SAME_EVERYWHERE = ("sqrt", "exp", "tanh", "sin", "cos", "tan")
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "pow": 3}
_LONGEST_NAME = 50


@dataclass(frozen=True)
class Language:
    """A Language says how a programming language spells operators, functions and names."""

    infix: Mapping[str, str]
    functions: Mapping[str, str]
    """These functions are renamed. Any other keeps its name."""
    reserved: frozenset[str]
    takes_unicode: bool = False

    def expression(self, tree: Expr, names: Mapping[str, str], min_precedence: int = 0) -> str:
        """Return the tree as an expression in this language, with variables renamed by `names`.

        It is put in parentheses if it binds less tightly than `min_precedence`.
        """
        if isinstance(tree, str):
            return names.get(tree, tree)
        if not isinstance(tree, Call):
            text = number_text(tree)
            if text.lstrip("-").isdigit():
                text += ".0"
            return f"({text})" if tree < 0 and min_precedence > 0 else text
        if tree.op not in self.infix:
            args = ", ".join(self.expression(arg, names) for arg in tree.args)
            return f"{self.functions.get(tree.op, tree.op)}({args})"
        precedence = _PRECEDENCE[tree.op]
        # Powers group from the right, so a power that is a base needs parentheses.
        left_precedence = precedence + 1 if tree.op == "pow" else precedence
        left = self.expression(tree.args[0], names, left_precedence)
        right = self.expression(tree.args[1], names, precedence + 1)
        text = left + self.infix[tree.op] + right
        return text if precedence >= min_precedence else f"({text})"

    def legal_names(self, variables: Iterable[str]) -> dict[str, str]:
        """Map each variable to an identifier that is valid in this language.

        No identifier clashes with a reserved word, a function or another variable.
        """
        names: dict[str, str] = {}
        taken = {*self.reserved, *self.functions.values(), "formula", *_SAME_EVERYWHERE}
        for variable in variables:
            name = re.sub(r"[^A-Za-z0-9_]", "_", variable)[:_LONGEST_NAME]
            if self.takes_unicode and is_legal_name(variable):
                name = unicodedata.normalize("NFKC", variable)
            if not name[:1].isalpha():
                name = f"v{len(names) + 1}{name.rstrip('_')}"
            while name in taken:
                name += "_"
            taken.add(names.setdefault(variable, name))
        return names


def safe_comment(text: str) -> str:
    """Return `text` as one line of ASCII that cannot end a comment or run on past it.

    This holds in all of the languages: backslashes are escaped, and C's comment marks and trigraphs
    are broken up.
    """
    plain = re.sub(r"[^ -~]|\\", lambda char: f"<U+{ord(char[0]):04X}>", shorten(text, 2000))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


_ARITHMETIC = {"+": " + ", "-": " - ", "*": " * ", "/": " / "}
_INVERSES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_C_WORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while asm bool true false typeof pow isnan isfinite isinf signbit linux unix
NAN INFINITY HUGE_VAL HUGE_VALF HUGE_VALL NULL M_E M_PI math_errhandling"""
_MATLAB_WORDS = """break case catch classdef continue do else elseif end endfor endfunction endif
endswitch endwhile for function global if otherwise parfor persistent return spmd switch try until
while abs asin acos double size zeros value varargin"""

LANGUAGES = {
    "python": Language(
        _ARITHMETIC | {"pow": " ** "},
        {op: f"np.{op}" for op in (*_SAME_EVERYWHERE, "abs", *_INVERSES)}
        | {"ln": "np.log", "max": "np.maximum", "min": "np.minimum"},
        frozenset([*keyword.kwlist, "np"]),
        takes_unicode=True,
    ),
    # The built-in max and min of both C and MATLAB skip NaN, and MATLAB's roots turn complex.
    "c": Language(
        _ARITHMETIC,
        {"ln": "log", "abs": "fabs", "max": "strict_max", "min": "strict_min"} | _INVERSES,
        frozenset(_C_WORDS.split()),
    ),
    "matlab": Language(
        _ARITHMETIC | {"*": " .* ", "/": " ./ "},
        {
            "ln": "real_log",
            "sqrt": "real_sqrt",
            "pow": "real_pow",
            "arcsin": "real_asin",
            "arccos": "real_acos",
            "arctan": "atan",
            "max": "strict_max",
            "min": "strict_min",
        },
        frozenset(_MATLAB_WORDS.split()),
    ),
}
