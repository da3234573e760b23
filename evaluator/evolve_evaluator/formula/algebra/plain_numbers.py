"""This module says what a number costs to state, in nats.

Whole numbers, fractions and multiples of π are cheap.
"""

import bisect
import itertools
import math
from collections.abc import Collection
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.tree import Call, Expr, call

PI = "pi"
_POWERS_OF_PI = {0: 0.0, 1: 3.0, -1: 3.0, 2: 5.0, -2: 5.0}
"""Each power of π has a cost, which is such that noise seldom passes for π."""
_SIZE_WEIGHT, _SIZE_WEIGHT_WITH_PI = 1.8, 2.5
"""A fraction p/q costs this multiple of ln(p·q)."""
_DIVISION_COST = 0.5
_SHIFT_COST = 1.5
"""A decimal whose point is not right after its digits costs this, plus ln of the distance."""
_ROOT_COST = 4.5
_LARGEST_PRODUCT, _LARGEST_UNDER_ROOT = 100, 8
"""These limit the product of a fraction's numerator and denominator."""
_LARGEST_WHOLE = 32
_CROWDED = 40
"""Among this many named numbers within reach, none stands out."""
_DOUBLE_DIGITS = 17
_LONG = 8
"""A number with fewer characters is shown as it is."""


class _Form(NamedTuple):
    """A _Form is a way to write a number, such as `2*pi/3`, with its cost."""

    cost: float
    tree: Expr


@lru_cache(10_000)
def number_cost(number: float) -> float:
    """Return the nats that it takes to state `number`, as a decimal or in a cheaper form."""
    if number == 0 or not math.isfinite(number):
        return 0.0
    mantissa, _, exponent = f"{abs(number)!r}".removesuffix(".0").partition("e")
    whole, _, decimals = mantissa.partition(".")
    digits = (whole + decimals).rstrip("0")
    shift = int(exponent or 0) + len(whole) - len(digits)
    decimal = math.log(int(digits))
    if shift:
        decimal += _SHIFT_COST + math.log(abs(shift))
    form = _forms().get(abs(number))
    return min(decimal, form.cost) if form else decimal


def named_numbers(number: float, reach: float) -> list[float]:
    """List the simple fractions, roots and multiples of π that are within `reach` of `number`.

    The list is empty if so many are within reach that none stands out.
    """
    values = _sorted_forms()
    low, high = (bisect.bisect(values, abs(number) + each) for each in (-reach, reach))
    if high - low >= _CROWDED:
        return []
    return [math.copysign(each, number) for each in values[low:high]]


def roundings(number: float, reach: float) -> list[float]:
    """List `number` rounded to 1, 2, 3, ... digits, keeping the results within `reach` of it.

    The list ends with the first rounding that is off by at most a hundredth of `reach`.
    """
    near = []
    for digits in range(_DOUBLE_DIGITS):
        near.append(float(f"{number:.{digits}e}"))
        if abs(near[-1] - number) <= reach / 100:
            break
    return [each for each in near if abs(each - number) <= reach]


def spelled(tree: Expr, variables: Collection[str]) -> Expr:
    """Return `tree` for display, with long decimals written as fractions, roots or multiples of π.

    For example, 6.283185307179586 becomes `2*pi`. Only exact matches are replaced, so the printed
    result parses back to `tree`. π is not used if one of the `variables` is called `pi`.
    """
    pi_is_taken = any(name.replace("_", "").casefold() == PI for name in variables)

    def spell(node: Expr) -> Expr:
        if isinstance(node, Call):
            return Call(node.op, tuple(map(spell, node.args)))
        if isinstance(node, str) or len(repr(node)) < _LONG or abs(node) not in _forms():
            return node
        form = _forms()[abs(node)].tree
        if pi_is_taken and PI in repr(form):
            return node
        return form if node > 0 else _negated(form)

    return spell(tree)


def _negated(form: Expr) -> Expr:
    if isinstance(form, Call) and form.op in ("*", "/"):
        return call(form.op, _negated(form.args[0]), form.args[1])
    return -form if isinstance(form, float) else call("*", -1.0, form)


@cache
def _forms() -> dict[float, _Form]:
    """Map the value of each simple fraction, root and multiple of π to its cheapest form."""
    forms = []
    for p, q in itertools.product(range(1, _LARGEST_WHOLE + 1), repeat=2):
        if math.gcd(p, q) > 1 or p * q > _LARGEST_PRODUCT:
            continue
        for power, surcharge in _POWERS_OF_PI.items():
            weight = _SIZE_WEIGHT_WITH_PI if power else _SIZE_WEIGHT
            cost = weight * math.log(p * q) + surcharge
            tree = _fraction(p, q, power)
            is_plain_fraction = q > 1 and power == 0
            forms.append(_Form(cost + _DIVISION_COST if is_plain_fraction else cost, tree))
            if p * q <= _LARGEST_UNDER_ROOT and power in (0, 1):
                root = call("sqrt", tree)
                forms += [_Form(cost + _ROOT_COST, each) for each in (root, call("/", 1.0, root))]
    # Of two forms of one value, the cheaper comes last and stays.
    forms.sort(key=lambda form: -form.cost)
    return {float(raw_values(form.tree, {PI: np.asarray(math.pi)})): form for form in forms}


@cache
def _sorted_forms() -> list[float]:
    return sorted(_forms())


def _fraction(p: int, q: int, power: int) -> Expr:
    """Build the tree of p/q times π to that power."""

    def side(whole: int, power: int) -> Expr:
        if power <= 0:
            return float(whole)
        pi = call("pow", PI, float(power)) if power > 1 else PI
        return pi if whole == 1 else call("*", float(whole), pi)

    above, below = side(p, power), side(q, -power)
    return above if below == 1.0 else call("/", above, below)
