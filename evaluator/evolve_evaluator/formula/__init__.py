"""The formula language.

A formula is an immutable tree of operators, variables and numbers. It is parsed and interpreted
here, never handed to `eval`, and what it prints is exactly what it computes.
"""

from evolve_evaluator.formula.parsing import parse
from evolve_evaluator.formula.printing import to_text
from evolve_evaluator.formula.tree import Call, Expr
from evolve_evaluator.formula.values import Array, Formula

__all__ = ["Array", "Call", "Expr", "Formula", "parse", "to_text"]
