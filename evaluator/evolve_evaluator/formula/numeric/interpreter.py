"""One compiled interpreter computes any tree's values and derivatives, a block of rows at a time.

A block `x` has one row of `WIDTH` values for each step. It stays in the processor's cache, and each
step is a loop that compiles to SIMD. Nothing is checked: a value may be NaN or infinite.

Throughout, `k` is the current step, `a` and `b` are the steps of its operands, and `count` is the
number of rows in the block. `g` holds the derivative of the result by each step's value.
"""

import math
from typing import TypeAlias

import numpy as np

from evolve_evaluator.compiling import inlined, ordered_kernel
from evolve_evaluator.formula.numeric import bytecode as codes
from evolve_evaluator.formula.numeric import elementary
from evolve_evaluator.formula.numeric.bytecode import WIDTH, Steps
from evolve_evaluator.formula.numeric.values import Array

_Index: TypeAlias = int | np.uint64
"""An unsigned index needs no test for counting from the end, which would prevent SIMD."""


@ordered_kernel
def forward(
    steps: Steps, constants: Array, inputs: Array, blocks: Array, again: bool, values: Array
) -> None:
    """Evaluate a formula's `steps` on every row of `inputs`, and write the results to `values`.

    `blocks` receives the intermediate results. A single block is overwritten for each `WIDTH` rows.
    With a block for each `WIDTH` rows they are all kept, and a later call on the same inputs may
    set `again` to recompute only the steps that depend on the `constants`.
    """
    for start in range(0, len(values), WIDTH):
        x = blocks[(start // WIDTH) % len(blocks)]
        first, count = np.uint64(start), np.uint64(min(WIDTH, len(values) - start))
        for k in range(np.uint64(len(steps))):
            code, a, b, varies = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
            if again and not varies:
                continue
            if code == codes.VARIABLE:
                for i in range(count):
                    x[k, i] = inputs[a, first + i]
            elif code == codes.CONSTANT:
                if start < WIDTH * len(blocks):
                    number = constants[a]
                    for i in range(count):
                        x[k, i] = number
            elif code == codes.POWER:
                _power(x, k, a, b, steps[b, 0] == codes.CONSTANT, count)
            elif a == b:
                _unary(code, x, k, a, count)
            else:
                _binary(code, x, k, a, b, count)
        for i in range(count):
            values[first + i] = x[len(steps) - 1, i]


@inlined
def _binary(code: int, x: Array, k: _Index, a: int, b: int, count: _Index) -> None:
    """Compute a step with two operands, other than a power."""
    if code == codes.ADD:
        for i in range(count):
            x[k, i] = x[a, i] + x[b, i]
    elif code == codes.SUBTRACT:
        for i in range(count):
            x[k, i] = x[a, i] - x[b, i]
    elif code == codes.MULTIPLY:
        for i in range(count):
            x[k, i] = x[a, i] * x[b, i]
    elif code == codes.DIVIDE:
        for i in range(count):
            x[k, i] = x[a, i] / x[b, i]
    else:
        sign = 1.0 if code == codes.MAX else -1.0
        for i in range(count):
            wins = (sign * x[a, i] > sign * x[b, i]) | math.isnan(x[a, i])
            x[k, i] = x[a, i] if wins else x[b, i]


@inlined
def _power(x: Array, k: _Index, a: int, b: int, one_exponent: bool, count: _Index) -> None:
    """Compute step `k` as the value of step `a` raised to the value of step `b`.

    Step `k - 1` must hold ln|base|. `one_exponent` says that all rows have the same exponent.
    """
    logarithm = np.uint64(k) - np.uint64(1)
    if one_exponent:
        exponent = x[b, 0]
        for i in range(count):
            x[k, i] = elementary.power(x[a, i], exponent, x[logarithm, i])
    else:
        for i in range(count):
            x[k, i] = elementary.power(x[a, i], x[b, i], x[logarithm, i])


@inlined
def _unary(code: int, x: Array, k: _Index, a: int, count: _Index) -> None:
    """Compute a step with one operand."""
    if code == codes.LN or code == codes.LN_MAGNITUDE:
        for i in range(count):
            x[k, i] = elementary.ln(x[a, i] if code == codes.LN else abs(x[a, i]))
    elif code == codes.SQRT:
        for i in range(count):
            x[k, i] = math.sqrt(x[a, i])
    elif code == codes.EXP:
        for i in range(count):
            x[k, i] = elementary.exp(x[a, i])
    elif code == codes.TANH:
        for i in range(count):
            x[k, i] = elementary.tanh(x[a, i])
    elif code == codes.ABS:
        for i in range(count):
            x[k, i] = abs(x[a, i])
    else:
        for i in range(count):
            x[k, i] = _circular(code, x[a, i])


@inlined
def _circular(code: int, x: float) -> float:
    """Return a trigonometric function of `x`, or an inverse one."""
    if code == codes.SIN:
        return math.sin(x)
    if code == codes.COS:
        return math.cos(x)
    if code == codes.TAN:
        return math.tan(x)
    if code == codes.ARCSIN:
        return math.asin(x)
    return math.acos(x) if code == codes.ARCCOS else math.atan(x)


@ordered_kernel
def backward(steps: Steps, blocks: Array, g: Array, jacobian: Array) -> None:
    """Fill `jacobian` with the derivatives of the values by each constant. `g` is scratch.

    Every operator works element by element, so one pass gives the whole matrix. A point with no
    derivative, such as sqrt at zero, gets zero, and so has no say in a fit.
    """
    rows, last = jacobian.shape[1], len(steps) - 1
    for start in range(0, rows, WIDTH):
        x = blocks[start // WIDTH]
        first, count = np.uint64(start), np.uint64(min(WIDTH, rows - start))
        for i in range(count):
            g[last, i] = 1.0
        for step in range(last, -1, -1):
            k = np.uint64(step)
            code, a, b, varies = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
            if not varies or code == codes.LN_MAGNITUDE:
                continue
            if code == codes.CONSTANT:
                for i in range(count):
                    jacobian[a, first + i] = g[k, i] if abs(g[k, i]) < math.inf else 0.0
            elif code == codes.POWER:
                if start == 0:
                    # The logarithm's own row of `g` is free to remember this.
                    g[step - 1, 0] = 0.0 if _any_negative(blocks, a, rows) else 1.0
                _chain_power(x, g, k, a, b, g[step - 1, 0], count)
            elif a == b:
                _chain_unary(code, x, g, k, a, count)
            else:
                _chain_binary(code, x, g, k, a, b, count)


@inlined
def _any_negative(blocks: Array, a: int, rows: int) -> bool:
    """Return whether step `a` has a negative value in any row."""
    negatives = 0
    for start in range(0, rows, WIDTH):
        for i in range(np.uint64(min(WIDTH, rows - start))):
            # Counting without a branch keeps the loop fit for SIMD.
            negatives += blocks[np.uint64(start // WIDTH), a, i] < 0
    return negatives > 0


@inlined
def _chain_power(
    x: Array, g: Array, k: _Index, a: int, b: int, movable: float, count: _Index
) -> None:
    """Pass the derivative back through a power.

    Over a negative base only whole exponents are defined. There `movable` is 0 in place of 1, so
    that the exponent gets no derivative and cannot move.
    """
    logarithm = np.uint64(k) - np.uint64(1)
    for i in range(count):
        g[a, i] = g[k, i] * x[k, i] * x[b, i] / x[a, i]
    for i in range(count):
        g[b, i] = movable * g[k, i] * x[k, i] * x[logarithm, i]


@inlined
def _chain_binary(code: int, x: Array, g: Array, k: _Index, a: int, b: int, count: _Index) -> None:
    """Pass the derivative back through a step with two operands, other than a power."""
    if code == codes.ADD or code == codes.SUBTRACT:
        sign = 1.0 if code == codes.ADD else -1.0
        for i in range(count):
            g[a, i], g[b, i] = g[k, i], sign * g[k, i]
    elif code == codes.MULTIPLY:
        for i in range(count):
            g[a, i], g[b, i] = g[k, i] * x[b, i], g[k, i] * x[a, i]
    elif code == codes.DIVIDE:
        for i in range(count):
            share = g[k, i] / x[b, i]
            g[a, i], g[b, i] = share, -share * x[k, i]
    else:
        for i in range(count):
            share = g[k, i] if x[k, i] == x[a, i] else 0.0
            g[a, i], g[b, i] = share, g[k, i] - share


@inlined
def _chain_unary(code: int, x: Array, g: Array, k: _Index, a: int, count: _Index) -> None:
    """Pass the derivative back through a step with one operand."""
    if code == codes.LN:
        for i in range(count):
            g[a, i] = g[k, i] / x[a, i]
    elif code == codes.SQRT:
        for i in range(count):
            g[a, i] = 0.5 * g[k, i] / x[k, i]
    elif code == codes.EXP:
        for i in range(count):
            g[a, i] = g[k, i] * x[k, i]
    elif code == codes.TANH:
        for i in range(count):
            g[a, i] = g[k, i] * (1 - x[k, i] * x[k, i])
    elif code == codes.ABS:
        for i in range(count):
            signed = g[k, i] if x[a, i] > 0 else -g[k, i]
            g[a, i] = signed if abs(x[a, i]) > 0 else 0.0
    else:
        for i in range(count):
            g[a, i] = g[k, i] * _circular_slope(code, x[a, i], x[k, i])


@inlined
def _circular_slope(code: int, x: float, value: float) -> float:
    """Return the derivative of `_circular` at `x`, where it has that `value`."""
    if code == codes.SIN:
        return math.cos(x)
    if code == codes.COS:
        return -math.sin(x)
    if code == codes.TAN:
        return 1 + value * value
    if code == codes.ARCTAN:
        return 1 / (1 + x * x)
    return (1 if code == codes.ARCSIN else -1) / math.sqrt(1 - x * x)
