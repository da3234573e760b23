"""This module reads text, as people and models type it, into a tree with constant parts folded."""

import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple, NoReturn

from evolve_evaluator.errors import FormulaError, suggestion
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula.syntax.operators import OPERATORS, arity, compute
from evolve_evaluator.formula.syntax.tree import Call, Expr

MAX_CHARACTERS = 10_000
MAX_LEVELS = 100

SYMBOLS = {"^": "pow", "**": "pow", "×": "*", "·": "*", "⋅": "*", "÷": "/", "−": "-", "–": "-"}
FUNCTION_ALIASES = {
    "log": "ln",
    "maximum": "max",
    "minimum": "min",
    "power": "pow",
    "fabs": "abs",
    "absolute": "abs",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
}
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "pow": 4}
_SIGN_BINDING = 3
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴-⁹]+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    r"|(?:(?:np|numpy|math)\.)?(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol>\*\*|\S)"
)


def parse(
    text: str, variables: Collection[str] | None = None, operators: Collection[str] = OPERATORS
) -> Expr:
    """Read a formula over `variables` (any name, if none are given) and `operators`."""
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"the formula is longer than {MAX_CHARACTERS:,} characters")
    if not text.strip():
        raise FormulaError("the formula is empty")
    return _Parser(_SUPERSCRIPT.sub(_as_power, text), variables, operators).formula()


def _as_power(superscript: re.Match[str]) -> str:
    """Rewrite a superscript such as `²` as `**2`."""
    return "**" + unicodedata.normalize("NFKC", superscript[0])


def is_legal_name(name: str) -> bool:
    """Return whether a variable may have this name, both here and in Python."""
    return name.isidentifier() and not keyword.iskeyword(name) and bool(re.fullmatch(r"\w+", name))


class _Token(NamedTuple):
    kind: str
    """It is `number`, `name`, `end`, or the symbol in its usual spelling."""
    text: str
    position: int


class _Part(NamedTuple):
    """A _Part is a parsed piece of a formula, with the number of operator levels in it."""

    tree: Expr
    levels: int = 0


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        group = str(match.lastgroup)
        word = match[group]
        kind = SYMBOLS.get(word, word) if group == "symbol" else group
        yield _Token(kind, word, match.start() + 1)
    yield _Token("end", "", len(text) + 1)


def _refuse(token: _Token, cause: str) -> NoReturn:
    raise FormulaError(f"position {token.position}: {cause}")


def _describe(token: _Token) -> str:
    return "the end" if token.kind == "end" else repr(shorten(token.text, 40))


def _loose_spelling(name: str) -> str:
    """Return the name without underscores or case, so that `x_1` matches `X1`."""
    return name.replace("_", "").casefold()


class _Parser:
    """A _Parser reads one formula by precedence climbing, with Python's rules."""

    def __init__(
        self, text: str, variables: Collection[str] | None, operators: Collection[str]
    ) -> None:
        self.tokens = _tokens(text)
        self.next = next(self.tokens)
        self.variables = variables
        self.operators = operators

    def formula(self) -> Expr:
        """Read the whole text as one expression."""
        tree = self.expression(0, 0).tree
        self.expect("end", "an operator or the end")
        return tree

    def take(self) -> _Token:
        """Return the next token, and move past it."""
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def expect(self, kind: str, wanted: str) -> None:
        """Take a token of this kind, or raise an error that names what was `wanted`."""
        token = self.take()
        if token.kind != kind:
            hint = "; write * to multiply" if token.kind in ("name", "number", "(") else ""
            _refuse(token, f"expected {wanted} but found {_describe(token)}{hint}")

    def expression(self, binding: int, depth: int, bracket_counts: bool = True) -> _Part:
        """Read an operand, and every following operator that binds more tightly than `binding`.

        Unless `bracket_counts`, a bracket at the very start adds nothing to the nesting `depth`.
        """
        if depth > MAX_LEVELS:
            _refuse(self.next, f"nested more than {MAX_LEVELS} levels deep")
        free_bracket = not bracket_counts and self.next.kind == "("
        left = self.operand(depth - 1 if free_bracket else depth)
        while _BINDING.get(self.next.kind, 0) > binding:
            token = self.take()
            if token.kind == "pow":
                right = self.signed(depth)
            else:
                right = self.expression(_BINDING[token.kind], depth)
            left = self.apply(token, token.kind, left, right)
        return left

    def signed(self, depth: int) -> _Part:
        """Read the operand that follows a sign or `**`.

        It counts as one level of nesting, and a bracket at its start does not count as a second.
        """
        return self.expression(_SIGN_BINDING, depth + 1, bracket_counts=False)

    def operand(self, depth: int) -> _Part:
        """Read a number, a variable, a function call, a bracket or a signed expression."""
        token = self.take()
        match token.kind:
            case "number":
                number = float(token.text.replace("−", "-"))
                if math.isinf(number):
                    _refuse(token, f"the number {_describe(token)} is too large")
                return _Part(number)
            case "name" if self.next.kind == "(":
                return self.function(token, depth + 1)
            case "name":
                return _Part(self.variable(token))
            case "(":
                inner = self.expression(0, depth + 1)
                self.expect(")", "')'")
                return inner
            case "+":
                return self.signed(depth)
            case "-":
                return self.apply(token, "*", _Part(-1.0), self.signed(depth))
        _refuse(token, f"expected a number, a variable or '(' but found {_describe(token)}")

    def variable(self, token: _Token) -> Expr:
        """Return the variable that a name means, forgiving case and underscores, or else π."""
        if self.variables is None or token.text in self.variables:
            return token.text
        alike = [
            name for name in self.variables if _loose_spelling(name) == _loose_spelling(token.text)
        ]
        if len(alike) == 1:
            return alike[0]
        if token.text == "pi":
            return math.pi
        known = shorten(", ".join(self.variables), 200)
        _refuse(token, f"unknown variable {_describe(token)}; the variables are {known}")

    def function(self, token: _Token, depth: int) -> _Part:
        """Read the arguments of the function that `token` names, and apply it to them."""
        op = FUNCTION_ALIASES.get(token.text.lower(), token.text.lower())
        if op not in self.operators:
            advice = suggestion(op[:40], filter(str.isalpha, self.operators))
            _refuse(token, f"unknown function {_describe(token)}; {advice}")
        self.take()
        args = [self.expression(0, depth)]
        while self.next.kind == ",":
            self.take()
            args.append(self.expression(0, depth))
        self.expect(")", "',' or ')'")
        while op in ("max", "min") and len(args) > 2:
            args[:2] = [self.apply(token, op, *args[:2])]
        if len(args) != arity(op):
            wanted = "one argument" if arity(op) == 1 else "two arguments"
            _refuse(token, f"{op} takes {wanted}, not {len(args)}")
        return self.apply(token, op, *args)

    def apply(self, token: _Token, op: str, *args: _Part) -> _Part:
        """Return the node for an operator, or its value if all its arguments are numbers."""
        numbers = [arg.tree for arg in args if isinstance(arg.tree, float)]
        if len(numbers) == len(args):
            value = compute(op, *numbers)
            if not math.isfinite(value):
                _refuse(token, f"this constant part is {value}")
            return _Part(value)
        if op not in self.operators:
            _refuse(token, f"{op} is not among the operators {' '.join(self.operators)}")
        levels = 1 + max(arg.levels for arg in args)
        if levels > MAX_LEVELS:
            _refuse(token, f"nested more than {MAX_LEVELS} levels deep")
        return _Part(Call(op, tuple(arg.tree for arg in args)), levels)
