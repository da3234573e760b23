"""A method allocates power. It is a formula, or one of two references that no formula expresses.

The paper's formulas are here as baselines. They are never seeds and never appear in a prompt.
"""

from enum import Enum
from typing import TypeAlias

from evolve_evaluator.formula import Expr, parse, to_text
from evolve_evaluator.formula.syntax.operators import DEFAULT_OPERATORS
from evolve_evaluator.radar.features import FEATURES

NAMED_FORMULAS = {
    "uniform": "1",
    "seed": "X9**(2/3)",
    "paper": "max((X9/X10*(X13/X14))**0.495, 1e-6)",
    "paper-sub": "max((X9/X10*(X13/X14+0.35*X17/X18)*(1+0.082*tanh(X8/X10)))**0.493, 1e-6)",
}


class Reference(Enum):
    """A Reference is an allocation that is computed from the error curves, with no formula."""

    HIGH_SNR = "high-snr"
    OPTIMAL = "optimal"


Method: TypeAlias = Expr | Reference


def method_named(text: str) -> Method:
    """Return the baseline that `text` names, or else parse `text` as a formula."""
    name = text.strip()
    if name in [reference.value for reference in Reference]:
        return Reference(name)
    return parse(NAMED_FORMULAS.get(name, text), FEATURES, DEFAULT_OPERATORS)


def method_text(method: Method) -> str:
    """Return a reference's name or a formula's text."""
    return method.value if isinstance(method, Reference) else to_text(method)
