"""A formula's value on arrays."""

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
    """What a problem is given to score. Call it with one array or number for each variable."""

    tree: Expr

    def __call__(self, /, **inputs: ArrayLike) -> Array:
        """The values, in the shape the inputs broadcast to. NaN or infinity is a `FormulaError`."""
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in inputs.items()}
        if missing := variables(self.tree) - arrays.keys():
            raise FormulaError(f"the formula was called without {', '.join(sorted(missing))}")
        shapes = {array.shape for array in arrays.values()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        return evaluate(self.tree, arrays, shape)

    def __str__(self) -> str:
        return to_text(self.tree)


def evaluate(tree: Expr, inputs: Mapping[str, Array], shape: int | tuple[int, ...]) -> Array:
    """A new array of the tree's values, all finite."""
    with np.errstate(all="ignore"):
        values = raw_values(tree, inputs)
        if not np.isfinite(values).all():
            raise FormulaError(_blame(tree, inputs))
    wanted = (shape,) if isinstance(shape, int) else shape
    if isinstance(tree, Call) and values.shape == wanted:
        return np.asarray(values)
    return np.full(wanted, values)


def raw_values(tree: Expr, inputs: Mapping[str, Array]) -> Any:
    """The tree's values with no check: an array, or a number if the tree has no variable."""
    if isinstance(tree, Call):
        return OPERATORS[tree.op](*[raw_values(arg, inputs) for arg in tree.args])
    return inputs[tree] if isinstance(tree, str) else tree


def _blame(tree: Expr, inputs: Mapping[str, Array]) -> str:
    """Name the innermost part that is not finite where the result is not."""
    values = raw_values(tree, inputs)
    bad = ~np.isfinite(values)
    for arg in tree.args if isinstance(tree, Call) else ():
        if (bad & ~np.isfinite(raw_values(arg, inputs))).any():
            return _blame(arg, inputs)
    kind = "NaN" if np.isnan(values).any() else "infinite"
    return f"{shorten(to_text(tree), 200)} is {kind} for {bad.sum():,} of {bad.size:,} inputs"
