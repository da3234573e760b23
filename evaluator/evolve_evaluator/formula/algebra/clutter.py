"""This module measures how hard a formula's numbers are to read."""

import math

from evolve_evaluator.formula.syntax.tree import Call, Expr

_MODEST_EXPONENT = 4
_MODEST_DECADES = 6
_LONG_NUMBER = 0.3


def clutter(tree: Expr) -> float:
    """Return how hard the tree's numbers are to read, which is zero if all are plain.

    Each unit of an exponent beyond ±4 adds one, as does each decade of a number beyond 1e±6. A
    number of more than two digits adds a little.
    """
    match tree:
        case Call("pow", (base, float(exponent))):
            return clutter(base) + clutter(exponent) + max(0.0, abs(exponent) - _MODEST_EXPONENT)
        case Call(_, args):
            return sum(map(clutter, args))
        case float(number) if 0 < abs(number) < math.inf:
            decades = max(0.0, abs(math.log10(abs(number))) - _MODEST_DECADES)
            is_long = float(f"{number:.1e}") != number
            return decades + _LONG_NUMBER if is_long else decades
    return 0.0
