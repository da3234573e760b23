"""The formula language.

A formula is an immutable tree of operators, variables and numbers. It is parsed and interpreted
here, never handed to `eval`, and what it prints is exactly what it computes.
"""

from evaluator.formula.parsing import parse
from evaluator.formula.printing import to_text
from evaluator.formula.tree import Call, Expr
from evaluator.formula.values import Array, Formula

__all__ = ["Array", "Call", "Expr", "Formula", "parse", "to_text"]
