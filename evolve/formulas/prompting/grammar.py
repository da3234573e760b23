"""This module writes a GBNF grammar under which a small model can write nothing but a formula."""

import json
from collections.abc import Collection

from evolve_evaluator.formula.syntax.operators import arity

_DEPTH = 2
"""Brackets nest this deep. Without a bound, a small model opens them until its tokens run out."""


def formula_grammar(variables: Collection[str], operators: Collection[str]) -> str:
    """Return the GBNF grammar of short formulas in these variables and operators."""
    infix = [{"+": " + ", "-": " - "}.get(op, op) for op in operators if not op.isalpha()]
    functions = [op for op in operators if op.isalpha() and op != "pow"]
    unary = [op for op in functions if arity(op) == 1]
    binary = [op for op in functions if arity(op) == 2]
    power = ' ("**" number)?' if "pow" in operators else ""
    rules = [
        f"root ::= expr{_DEPTH}",
        f"variable ::= {_any_of(variables)}",
        'number ::= [1-9] [0-9]? | [0-9] "." [0-9] [0-9]? [0-9]?',
    ]
    for level in range(_DEPTH + 1):
        options = ["variable"]
        if level > 0:
            inner = f"expr{level - 1}"
            options.append(f'"(" {inner} ")"')
            if unary:
                options.append(f'({_any_of(unary)}) "(" {inner} ")"')
            if binary:
                options.append(f'({_any_of(binary)}) "(" {inner} ", " ({inner} | number) ")"')
        rules.append(f"term{level} ::= ({' | '.join(options)}){power}")
        factor = '(number "*")? ' if "*" in operators else ""
        operand = f" (({_any_of(infix)}) (term{level} | number))?" if infix else ""
        further_operands = operand + operand if level == _DEPTH else operand
        rules.append(f"expr{level} ::= {factor}term{level}{further_operands}")
    return "\n".join(rules) + "\n"


def _any_of(words: Collection[str]) -> str:
    """Return the GBNF alternatives that match exactly one of the `words`."""
    return " | ".join(json.dumps(word, ensure_ascii=False) for word in words)
