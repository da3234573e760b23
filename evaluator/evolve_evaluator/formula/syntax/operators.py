"""This module lists the operators and what each computes.

Their derivatives are in `numeric/interpreter.py`.
"""

import numpy as np

OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "sqrt": np.sqrt,
    "ln": np.log,
    "exp": np.exp,
    "max": np.maximum,
    "min": np.minimum,
    "pow": np.power,
    "tanh": np.tanh,
    "abs": np.absolute,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "arcsin": np.arcsin,
    "arccos": np.arccos,
    "arctan": np.arctan,
}

WAVES = ("sin", "cos")
RARE_OPERATORS = ("tan", "arcsin", "arccos", "arctan")
DEFAULT_OPERATORS = tuple(name for name in OPERATORS if name not in (*WAVES, *RARE_OPERATORS))
"""These are the twelve operators of the paper."""


def arity(op: str) -> int:
    """Return the number of arguments that the operator takes."""
    return OPERATORS[op].nin


def compute(op: str, *numbers: float) -> float:
    """Apply one operator to plain numbers. The result may be NaN or infinite."""
    with np.errstate(all="ignore"):
        return float(OPERATORS[op](*numbers)) + 0.0
