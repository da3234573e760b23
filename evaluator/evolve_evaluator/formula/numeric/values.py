"""This module computes a formula's values on arrays, with NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula.syntax.operators import OPERATORS
from evolve_evaluator.formula.syntax.printing import to_text
from evolve_evaluator.formula.syntax.tree import Call, Expr, variables

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Formula:
    """A Formula is what a problem scores. Call it with an array or a number for each variable."""

    tree: Expr

    def __call__(self, /, **inputs: ArrayLike) -> Array:
        """Return the values, in the shape that the inputs broadcast to.

        A value that is NaN or infinite raises a `FormulaError`.
        """
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in inputs.items()}
        if missing := variables(self.tree) - arrays.keys():
            raise FormulaError(f"the formula was called without {', '.join(sorted(missing))}")
        shapes = {array.shape for array in arrays.values()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        return evaluate(self.tree, arrays, shape)

    def __str__(self) -> str:
        return to_text(self.tree)


def evaluate(tree: Expr, inputs: Mapping[str, Array], shape: int | tuple[int, ...]) -> Array:
    """Return a new array of the tree's values, or raise a `FormulaError` if any is not finite."""
    with np.errstate(all="ignore"):
        values = raw_values(tree, inputs)
        if not np.isfinite(values).all():
            raise FormulaError(_describe_fault(tree, inputs))
    wanted = (shape,) if isinstance(shape, int) else shape
    if isinstance(tree, Call) and values.shape == wanted:
        return np.asarray(values)
    return np.full(wanted, values)


def raw_values(tree: Expr, inputs: Mapping[str, Array]) -> Any:
    """Return the tree's values with no check: an array, or a number if it has no variable."""
    if isinstance(tree, Call):
        return OPERATORS[tree.op](*[raw_values(arg, inputs) for arg in tree.args])
    return inputs[tree] if isinstance(tree, str) else tree


def _describe_fault(tree: Expr, inputs: Mapping[str, Array]) -> str:
    """Name the innermost part that is not finite where the result is not."""
    values = raw_values(tree, inputs)
    bad = ~np.isfinite(values)
    if isinstance(tree, Call):
        for arg in tree.args:
            if (bad & ~np.isfinite(raw_values(arg, inputs))).any():
                return _describe_fault(arg, inputs)
    kind = "NaN" if np.isnan(values).any() else "infinite"
    return f"{shorten(to_text(tree), 200)} is {kind} for {bad.sum():,} of {bad.size:,} inputs"
