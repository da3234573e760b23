"""A tree's printed text parses back to the same tree only if its constant parts are folded."""

import math

from evolve_evaluator.formula.syntax.operators import compute
from evolve_evaluator.formula.syntax.tree import Call, Expr


def folded(tree: Expr) -> Expr:
    """Replace each part that has no variable by its value, if finite, as the parser does."""
    if not isinstance(tree, Call):
        return tree
    args = tuple([folded(arg) for arg in tree.args])
    numbers = [arg for arg in args if isinstance(arg, float)]
    if len(numbers) == len(args) and math.isfinite(value := compute(tree.op, *numbers)):
        return value
    return Call(tree.op, args)


def is_folded(tree: Expr) -> bool:
    """Return whether each part that has no variable is one finite number.

    The parser refuses a constant part that is not finite, even where the whole is, as in `x/ln(0)`.
    """
    if not isinstance(tree, Call):
        return isinstance(tree, str) or math.isfinite(tree)
    of_numbers = isinstance(tree.args[0], float) and isinstance(tree.args[-1], float)
    return not of_numbers and all(map(is_folded, tree.args))
