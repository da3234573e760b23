"""This module splits a formula into a skeleton and its products of powers, and joins them again.

In a skeleton each product, such as `2*x**0.3/y`, is `exp(c + z)`, where the input z is a weighted
sum of logarithms. So a product can gain or lose a variable while the skeleton stays as it is.
"""

import math
import random
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeAlias, cast

from evolve_evaluator.formula import Call, Expr
from evolve_evaluator.formula.algebra.factoring import grouped_powers, product_of, sum_of
from evolve_evaluator.formula.algebra.simplify import factors, simplify, terms
from evolve_evaluator.formula.syntax.tree import call, constants

Exponents: TypeAlias = Mapping[str, float]

_BRACKETED = 0.7
"""With this chance a long sum's terms are put in brackets, so that some can share a factor."""
_NEARLY_ZERO = 1e-30
"""This stands in for a coefficient of zero, which has no logarithm."""
MINUS_ONE = "#-"
"""This input is always -1. It gives a product its sign, since a constant would be fitted."""


class Skeleton(NamedTuple):
    """A Skeleton is a formula whose products of powers are kept apart from the rest of its tree.

    In `tree`, a product such as `2*x**0.3/y` is written `exp(c + z)`. Here c is ln 2, and z is a
    placeholder input for `0.3*ln(x) - ln(y)`. `products` holds the exponents.
    """

    tree: Expr
    products: Mapping[int, Exponents]
    """A product's key is the index of its constant c. Its z is the input `slot(index)`."""


def slot(number: int) -> str:
    """Return the name, such as `#2`, of the placeholder input for a skeleton's product `number`.

    For the product `x**0.3/y`, that input has the values of `0.3*ln(x) - ln(y)`.
    """
    return f"#{number}"


def skeleton_of(tree: Expr, positive: Collection[str], rng: random.Random) -> Skeleton:
    """Return the skeleton of `tree`, with the powers of its `positive` variables taken out.

    Every term and every function's argument gets a product, even an empty one, so that a fit can
    add variables there. `rng` regroups the terms of long sums.
    """
    products: dict[int, Exponents] = {}

    def with_product(node: Expr, first: int) -> Expr:
        """Rewrite `node` as a product times its other factors. `first` constants precede it."""
        coefficient, exponents, others = _split(node, positive)
        products[first] = exponents
        result: Expr = call(
            "exp", call("+", math.log(abs(coefficient) or _NEARLY_ZERO), slot(first))
        )
        if coefficient < 0:
            result = call("*", MINUS_ONE, result)
        for base, exponent in others.items():
            part = inside(base, first + len(constants(result)))
            if abs(exponent) == 1:
                result = call("*" if exponent > 0 else "/", result, part)
            else:
                result = call("*", result, call("pow", part, exponent))
        return result

    def inside(node: Expr, first: int) -> Expr:
        """Give products to the terms or arguments of `node`. `first` constants precede it."""
        if not isinstance(node, Call):
            return node
        if node.op in ("*", "/"):
            return with_product(node, first)
        is_sum = node.op in ("+", "-")
        bracketed = is_sum and len(terms(node)) > 2 and rng.random() < _BRACKETED
        if bracketed:
            node = cast(Call, _shuffled_sum(node, rng))
        args = []
        for arg in node.args:
            same_sum = is_sum and not bracketed and isinstance(arg, Call) and arg.op in ("+", "-")
            args.append(inside(arg, first) if same_sum else with_product(arg, first))
            first += len(constants(args[-1]))
        return Call(node.op, tuple(args))

    return Skeleton(with_product(tree, 0), products)


def _shuffled_sum(node: Call, rng: random.Random) -> Expr:
    parts = [call("*", coefficient, term) for term, coefficient in terms(node).items()]
    rng.shuffle(parts)
    return sum_of(parts)


def _split(node: Expr, positive: Collection[str]) -> tuple[float, Exponents, dict[Expr, float]]:
    """Split a product into its coefficient, powers of positive variables, and other powers."""
    coefficient, bases = factors(node)
    exponents: dict[str, float] = defaultdict(float)
    others: dict[Expr, float] = {}
    for base, exponent in bases.items():
        if isinstance(base, str) and base in positive:
            exponents[base] += exponent
            continue
        if isinstance(base, Call) and base.op in ("*", "/"):
            number, inner, rest = _split(base, positive)
            if number > 0 and not rest:
                coefficient *= number**exponent
                for name, power in inner.items():
                    exponents[name] += power * exponent
                continue
        others[base] = exponent
    return coefficient, exponents, others


def formula_of(skeleton: Skeleton) -> Expr:
    """Return the simplified formula that `skeleton` stands for, with its products written out."""
    by_slot = {slot(number): exponents for number, exponents in skeleton.products.items()}

    def filled(node: Expr) -> Expr:
        match node:
            case Call("exp", (Call("+", (float(log), str(name))),)) if name in by_slot:
                return product_of([math.exp(log), *grouped_powers(dict(by_slot[name].items()))])
            case Call(op, args):
                return Call(op, tuple(map(filled, args)))
        return -1.0 if node == MINUS_ONE else node

    return simplify(filled(skeleton.tree))
