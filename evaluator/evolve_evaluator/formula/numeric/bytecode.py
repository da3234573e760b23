"""The interpreter takes a tree as a table of steps, and its inputs as one matrix."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.formula.numeric.values import Array
from evolve_evaluator.formula.syntax.tree import Call, Expr

Steps: TypeAlias = NDArray[np.uint32]

WIDTH = 128
"""The interpreter takes this many rows at a time."""
_FIELDS, _VARIES = 4, 3
"""A step has four fields, of which the last says whether it depends on a constant."""

VARIABLE, CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, MAX, MIN, POWER = range(9)
LN_MAGNITUDE, SQRT, LN, EXP, TANH, ABS, SIN, COS, TAN, ARCSIN, ARCCOS, ARCTAN = range(9, 21)
_CODES = {
    "+": ADD,
    "-": SUBTRACT,
    "*": MULTIPLY,
    "/": DIVIDE,
    "max": MAX,
    "min": MIN,
    "pow": POWER,
    "sqrt": SQRT,
    "ln": LN,
    "exp": EXP,
    "tanh": TANH,
    "abs": ABS,
    "sin": SIN,
    "cos": COS,
    "tan": TAN,
    "arcsin": ARCSIN,
    "arccos": ARCCOS,
    "arctan": ARCTAN,
}


class Columns(dict[str, Array]):
    """Columns map each variable's name to its values, which are a row of one `matrix`."""

    def __init__(self, names: Sequence[str], matrix: Array) -> None:
        super().__init__(zip(names, matrix, strict=False))
        self.matrix = matrix
        self.length = matrix.shape[1]
        self.rows = {name: row for row, name in enumerate(names)}

    @classmethod
    def of(cls, inputs: Mapping[str, Array]) -> "Columns":
        """Copy `inputs` into one matrix, unless they are `Columns` already."""
        if isinstance(inputs, cls):
            return inputs
        return cls(list(inputs), np.array(list(inputs.values()), np.float64))


class Bytecode(NamedTuple):
    """Bytecode is a tree laid out as the steps that compute it."""

    steps: Steps
    """Arguments come before their operator. A row is a code, two operands, and whether the step
    depends on a constant. An operand is an earlier step, an input's row, or a constant's number.
    The step before a power is the logarithm of its base's magnitude."""
    constants: Array
    """These are the tree's numbers, from left to right."""


def bytecode(tree: Expr, rows: Mapping[str, int]) -> Bytecode:
    """Translate `tree` into steps. `rows` says where each variable is among the inputs."""
    table: list[int] = []
    numbers: list[float] = []
    _emit(tree, rows, table, numbers)
    return Bytecode(np.array(table, np.uint32).reshape(-1, _FIELDS), np.array(numbers))


def _emit(node: Expr, rows: Mapping[str, int], table: list[int], numbers: list[float]) -> int:
    """Append the steps and numbers of `node`, and return the index of its last step."""
    if isinstance(node, Call):
        op, args = node
        first = _emit(args[0], rows, table, numbers)
        second = _emit(args[1], rows, table, numbers) if len(args) > 1 else first
        first_varies = table[_FIELDS * first + _VARIES]
        if op == "pow":
            table += (LN_MAGNITUDE, first, first, first_varies)
        table += (_CODES[op], first, second, first_varies | table[_FIELDS * second + _VARIES])
    elif isinstance(node, str):
        table += (VARIABLE, rows[node], 0, 0)
    else:
        table += (CONSTANT, len(numbers), 0, 1)
        numbers.append(node)
    return len(table) // _FIELDS - 1
