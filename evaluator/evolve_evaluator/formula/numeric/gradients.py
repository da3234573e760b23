"""This module gets a formula's values, and their derivatives, from the compiled interpreter."""

import math
from collections.abc import Mapping
from functools import cache
from types import SimpleNamespace

import numpy as np

from evolve_evaluator.formula.numeric.bytecode import WIDTH, Columns, bytecode
from evolve_evaluator.formula.numeric.values import Array
from evolve_evaluator.formula.syntax.tree import Expr


@cache
def kernels() -> SimpleNamespace:
    """Return the compiled functions.

    They are imported late, since a problem without gradients never needs Numba.
    """
    from evolve_evaluator.formula.numeric.interpreter import backward, forward
    from evolve_evaluator.formula.numeric.newton import damped_step

    return SimpleNamespace(forward=forward, backward=backward, damped_step=damped_step)


def compiled_values(tree: Expr, inputs: Mapping[str, Array]) -> Array:
    """Return the tree's values on flat inputs of one length, with no check."""
    columns = Columns.of(inputs)
    steps, constants = bytecode(tree, columns.rows)
    values = np.empty(columns.length)
    scratch = np.empty((1, len(steps), WIDTH))
    kernels().forward(steps, constants, columns.matrix, scratch, False, values)
    return values


class Tape:
    """A Tape evaluates one tree many times, on the same inputs with different constants.

    Parts without a constant are computed once. Values are not checked.
    """

    def __init__(self, tree: Expr, inputs: Mapping[str, Array]) -> None:
        self._columns = Columns.of(inputs)
        self._steps, self.constants = bytecode(tree, self._columns.rows)
        block_count = math.ceil(self._columns.length / WIDTH)
        self._blocks = np.empty((block_count, len(self._steps), WIDTH))
        self._used = False

    def forward(self, constants: Array, same_inputs: bool = True) -> Array:
        """Return the formula's values with these constants, given from left to right.

        Pass `same_inputs=False` if the inputs were overwritten since the last call.
        """
        inputs, values = self._columns.matrix, np.empty(self._columns.length)
        again = self._used and same_inputs
        kernels().forward(self._steps, constants, inputs, self._blocks, again, values)
        self._used = True
        return values

    def jacobian(self) -> Array:
        """Return the derivatives at the last `forward`: a row a constant, and a column a value."""
        rows = np.empty((len(self.constants), self._columns.length))
        kernels().backward(self._steps, self._blocks, np.empty((len(self._steps), WIDTH)), rows)
        return rows
