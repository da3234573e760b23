"""Reverse-mode derivatives of a formula's values with respect to its constants."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evolve_evaluator.formula.operators import OPERATORS, Operator
from evolve_evaluator.formula.tree import Call, Expr
from evolve_evaluator.formula.values import Array


class Tape:
    """A tree laid out for many evaluations on the same inputs with different constants.

    Parts without a constant are computed once. Values are not checked, so the caller sets
    NumPy's error state.
    """

    def __init__(self, tree: Expr, inputs: Mapping[str, Array]) -> None:
        self._length = len(next(iter(inputs.values())))
        self._values: list[Any] = []
        self._varies: list[bool] = []
        self._constants: list[int] = []
        self._steps: list[tuple[Operator, list[int], int]] = []
        self._record(tree, inputs)

    def _record(self, tree: Expr, inputs: Mapping[str, Array]) -> int:
        """Give `tree` a slot, after those of its arguments."""
        value: Any = None
        if isinstance(tree, Call):
            operator = OPERATORS[tree.op]
            args = [self._record(arg, inputs) for arg in tree.args]
            if self._varies[args[0]] or self._varies[args[-1]]:
                self._steps.append((operator, args, len(self._values)))
            else:
                value = operator.apply(*[self._values[arg] for arg in args])
        elif isinstance(tree, str):
            value = inputs[tree]
        else:
            self._constants.append(len(self._values))
        self._varies.append(value is None)
        self._values.append(value)
        return len(self._values) - 1

    def forward(self, constants: Sequence[float]) -> Array:
        """The formula's values with these constants, given from left to right."""
        values = self._values
        for slot, number in zip(self._constants, constants, strict=True):
            values[slot] = number
        for operator, args, slot in self._steps:
            values[slot] = operator.apply(*[values[arg] for arg in args])
        result = values[-1]
        return result if isinstance(result, np.ndarray) else np.full(self._length, result)

    def jacobian(self) -> Array:
        """The derivative of each value (columns) by each constant (rows), at the last `forward`.

        Every operator works element by element, so one backward pass gives the whole matrix.
        """
        values = self._values
        gradients: list[Any] = [np.float64(1)] * len(values)
        for operator, args, slot in reversed(self._steps):
            operands = [values[arg] for arg in args]
            for arg, chain in zip(args, operator.chain, strict=True):
                if self._varies[arg]:
                    gradients[arg] = chain(gradients[slot], values[slot], *operands)
        rows = np.empty((len(self._constants), self._length))
        for row, slot in enumerate(self._constants):
            rows[row] = gradients[slot]
        # A point with no derivative, such as sqrt at zero, gets no say in the fit.
        rows[~np.isfinite(rows)] = 0.0
        return rows
