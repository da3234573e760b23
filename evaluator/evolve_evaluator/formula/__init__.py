"""This package is the formula language.

A formula is an immutable tree of operators, variables and numbers. It is parsed and interpreted
here, never handed to `eval`, and what it prints is exactly what it computes.

- `syntax` defines the tree and its operators, and turns text into trees and back.
- `numeric` computes a tree's values and derivatives on arrays.
- `algebra` rewrites a tree without looking at data, and says how plain its numbers are.
- `domain` checks that a formula is finite wherever its variables can lie.
- `fitting` fits a formula's constants to data, and drops the parts and digits that it can spare.
"""

from evolve_evaluator.formula.numeric.values import Array, Formula
from evolve_evaluator.formula.syntax.parsing import parse
from evolve_evaluator.formula.syntax.printing import to_text
from evolve_evaluator.formula.syntax.tree import Call, Expr

__all__ = ["Array", "Call", "Expr", "Formula", "parse", "to_text"]
