"""A GBNF grammar under which a small model can write nothing but a formula."""

import json
from collections.abc import Collection

from evolve_evaluator.formula.syntax.operators import arity

_DEPTH = 2
"""Without a bound, a small model opens brackets until its tokens run out."""


def formula_grammar(variables: Collection[str], operators: Collection[str]) -> str:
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
        inner, options = f"expr{level - 1}", ["variable"]
        if level:
            options.append(f'"(" {inner} ")"')
            options += [f'({_any_of(unary)}) "(" {inner} ")"'] if unary else []
            options += (
                [f'({_any_of(binary)}) "(" {inner} ", " ({inner} | number) ")"'] if binary else []
            )
        rules.append(f"term{level} ::= ({' | '.join(options)}){power}")
        factor = '(number "*")? ' if "*" in operators else ""
        more = f" (({_any_of(infix)}) (term{level} | number))?" if infix else ""
        rules.append(f"expr{level} ::= {factor}term{level}{more * (2 if level == _DEPTH else 1)}")
    return "\n".join(rules) + "\n"


def _any_of(words: Collection[str]) -> str:
    return " | ".join(json.dumps(word, ensure_ascii=False) for word in words)
