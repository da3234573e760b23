"""A tree as an expression in Python, C or MATLAB, with the same value, NaN included."""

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


@dataclass(frozen=True)
class Language:
    infix: Mapping[str, str]
    functions: Mapping[str, str]
    """Any other keeps its name."""
    reserved: frozenset[str]
    takes_unicode: bool = False

    def expression(self, tree: Expr, names: Mapping[str, str], needed: int = 0) -> str:
        """`names` renames variables. `needed` is how tightly the place binds."""
        if isinstance(tree, str):
            return names.get(tree, tree)
        if not isinstance(tree, Call):
            text = number_text(tree)
            text += ".0" if text.lstrip("-").isdigit() else ""
            return f"({text})" if tree < 0 and needed else text
        if tree.op not in self.infix:
            args = ", ".join(self.expression(arg, names) for arg in tree.args)
            return f"{self.functions.get(tree.op, tree.op)}({args})"
        binding = {"+": 1, "-": 1, "*": 2, "/": 2, "pow": 3}[tree.op]
        left = self.expression(tree.args[0], names, binding + (tree.op == "pow"))
        text = left + self.infix[tree.op] + self.expression(tree.args[1], names, binding + 1)
        return text if binding >= needed else f"({text})"

    def legal_names(self, variables: Iterable[str]) -> dict[str, str]:
        """A name for each variable that the language allows and that means nothing else."""
        names: dict[str, str] = {}
        taken = {*self.reserved, *self.functions.values(), "formula", *_SAME_EVERYWHERE}
        for variable in variables:
            name = re.sub(r"[^A-Za-z0-9_]", "_", variable)[:50]
            if self.takes_unicode and is_legal_name(variable):
                name = unicodedata.normalize("NFKC", variable)
            name = name if name[:1].isalpha() else f"v{len(names) + 1}{name.rstrip('_')}"
            while name in taken:
                name += "_"
            taken.add(names.setdefault(variable, name))
        return names


def comment(text: str) -> str:
    """One line of ASCII that cannot end a comment, or run on past it, in any of the languages."""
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
