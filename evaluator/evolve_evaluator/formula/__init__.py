"""The formula language.

A formula is an immutable tree of operators, variables and numbers. It is parsed and interpreted
here, never handed to `eval`, and what it prints is exactly what it computes.
"""

from evolve_evaluator.formula.numeric.values import Array, Formula
from evolve_evaluator.formula.syntax.parsing import parse
from evolve_evaluator.formula.syntax.printing import to_text
from evolve_evaluator.formula.syntax.tree import Call, Expr

__all__ = ["Array", "Call", "Expr", "Formula", "parse", "to_text"]
