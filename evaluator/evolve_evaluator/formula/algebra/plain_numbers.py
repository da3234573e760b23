"""What a number costs to state, in nats. Whole numbers, fractions and multiples of π are cheap."""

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
"""With their costs, which are such that noise seldom passes for π."""
_ROOT_COST = 4.5
_LARGEST_PRODUCT, _LARGEST_UNDER_ROOT = 100, 8
"""Of a numerator and its denominator."""
_LONG = 8
"""A number with fewer characters is shown as it is."""


class _Form(NamedTuple):
    cost: float
    tree: Expr


@lru_cache(10_000)
def number_cost(number: float) -> float:
    if number == 0 or not math.isfinite(number):
        return 0.0
    mantissa, _, exponent = f"{abs(number)!r}".removesuffix(".0").partition("e")
    whole, _, decimals = mantissa.partition(".")
    digits = (whole + decimals).rstrip("0")
    shift = int(exponent or 0) + len(whole) - len(digits)
    decimal = math.log(int(digits)) + (1.5 + math.log(abs(shift)) if shift else 0.0)
    form = _forms().get(abs(number))
    return min(decimal, form.cost) if form else decimal


def named_numbers(number: float, reach: float) -> list[float]:
    """The fractions and multiples of π within `reach`, unless so many are that none stands out."""
    values = _sorted_forms()
    low, high = (bisect.bisect(values, abs(number) + each) for each in (-reach, reach))
    return [math.copysign(each, number) for each in values[low:high] if high - low < 40]


def roundings(number: float, reach: float) -> list[float]:
    """Those within `reach`, down to one that is within a hundredth of it."""
    near = []
    for digits in range(17):
        near.append(float(f"{number:.{digits}e}"))
        if abs(near[-1] - number) <= reach / 100:
            break
    return [each for each in near if abs(each - number) <= reach]


def spelled(tree: Expr, variables: Collection[str]) -> Expr:
    """For display: with `1/3` and `2*pi` for their digits. Its text parses back to `tree`."""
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
    forms = []
    for p, q in itertools.product(range(1, 33), repeat=2):
        if math.gcd(p, q) > 1 or p * q > _LARGEST_PRODUCT:
            continue
        for power, surcharge in _POWERS_OF_PI.items():
            cost, tree = (
                (2.5 if power else 1.8) * math.log(p * q) + surcharge,
                _fraction(p, q, power),
            )
            forms.append(_Form(cost + 0.5 * (q > 1 and not power), tree))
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
    """p/q times π to that power."""

    def side(whole: int, power: int) -> Expr:
        pi = call("pow", PI, float(power)) if power > 1 else PI
        return float(whole) if power <= 0 else pi if whole == 1 else call("*", float(whole), pi)

    above, below = side(p, power), side(q, -power)
    return above if below == 1.0 else call("/", above, below)
