"""The operators: what each computes, and its derivative."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operator(NamedTuple):
    apply: np.ufunc
    chain: tuple[Callable[..., Any], ...]
    """For each argument, the chain rule: from (gradient, result, *arguments) to its gradient."""

    @property
    def arity(self) -> int:
        return len(self.chain)


def _chain_exponent(g: Any, y: Any, a: Any, b: Any) -> Any:
    # Over a negative base only whole exponents are defined, so this one cannot be moved.
    return 0.0 if np.min(a) < 0 else g * y * np.log(a)


OPERATORS = {
    "+": Operator(np.add, (lambda g, y, a, b: g, lambda g, y, a, b: g)),
    "-": Operator(np.subtract, (lambda g, y, a, b: g, lambda g, y, a, b: -g)),
    "*": Operator(np.multiply, (lambda g, y, a, b: g * b, lambda g, y, a, b: g * a)),
    "/": Operator(np.divide, (lambda g, y, a, b: g / b, lambda g, y, a, b: -g * y / b)),
    "sqrt": Operator(np.sqrt, (lambda g, y, a: 0.5 * g / y,)),
    "ln": Operator(np.log, (lambda g, y, a: g / a,)),
    "exp": Operator(np.exp, (lambda g, y, a: g * y,)),
    "max": Operator(np.maximum, (lambda g, y, a, b: g * (a >= b), lambda g, y, a, b: g * (a < b))),
    "min": Operator(np.minimum, (lambda g, y, a, b: g * (a <= b), lambda g, y, a, b: g * (a > b))),
    "pow": Operator(np.power, (lambda g, y, a, b: g * b * y / a, _chain_exponent)),
    "tanh": Operator(np.tanh, (lambda g, y, a: g * (1 - y * y),)),
    "abs": Operator(np.absolute, (lambda g, y, a: g * np.sign(a),)),
    "sin": Operator(np.sin, (lambda g, y, a: g * np.cos(a),)),
    "cos": Operator(np.cos, (lambda g, y, a: -g * np.sin(a),)),
}

DEFAULT_OPERATORS = tuple(name for name in OPERATORS if name not in ("sin", "cos"))
"""The paper's twelve."""


def compute(op: str, *numbers: float) -> float:
    """One operator on plain numbers. The result may be NaN or infinite."""
    with np.errstate(all="ignore"):
        return float(OPERATORS[op].apply(*numbers)) + 0.0
