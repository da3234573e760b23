"""A formula as a skeleton with products of powers in it, such as `2*x**0.3/y`, and back.

In a skeleton each such product is `exp(c + z)`, where the input z is a weighted sum of logarithms.
So a product can gain or lose a variable while the skeleton stays as it is.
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
"""How often the terms of a long sum are put in brackets, so that some can share a factor."""
MINUS_ONE = "#-"
"""An input, since a constant would be fitted."""


class Skeleton(NamedTuple):
    tree: Expr
    products: Mapping[int, Exponents]
    """By the number of the constant c, counted from the left. Its z is the input `slot(number)`."""


def slot(number: int) -> str:
    return f"#{number}"


def skeleton_of(tree: Expr, positive: Collection[str], rng: random.Random) -> Skeleton:
    """Every term and every argument gets a product, which takes in the `positive` variables."""
    products: dict[int, Exponents] = {}

    def with_product(node: Expr, first: int) -> Expr:
        """`first` is the number of constants to its left."""
        coefficient, exponents, others = _split(node, positive)
        products[first] = exponents
        result: Expr = call("exp", call("+", math.log(abs(coefficient) or 1e-30), slot(first)))
        result = call("*", MINUS_ONE, result) if coefficient < 0 else result
        for base, exponent in others.items():
            part = inside(base, first + len(constants(result)))
            if abs(exponent) == 1:
                result = call("*" if exponent > 0 else "/", result, part)
            else:
                result = call("*", result, call("pow", part, exponent))
        return result

    def inside(node: Expr, first: int) -> Expr:
        if not isinstance(node, Call):
            return node
        if node.op in ("*", "/"):
            return with_product(node, first)
        is_sum = node.op in ("+", "-")
        bracketed = is_sum and len(terms(node)) > 2 and rng.random() < _BRACKETED
        node = cast(Call, _shuffled_sum(node, rng)) if bracketed else node
        args = []
        for arg in node.args:
            same_sum = is_sum and not bracketed and isinstance(arg, Call) and arg.op in ("+", "-")
            args.append((inside if same_sum else with_product)(arg, first))
            first += len(constants(args[-1]))
        return Call(node.op, tuple(args))

    return Skeleton(with_product(tree, 0), products)


def _shuffled_sum(node: Call, rng: random.Random) -> Expr:
    parts = [call("*", coefficient, term) for term, coefficient in terms(node).items()]
    rng.shuffle(parts)
    return sum_of(parts)


def _split(node: Expr, positive: Collection[str]) -> tuple[float, Exponents, dict[Expr, float]]:
    """A coefficient, the exponents of positive variables, and those of all other factors."""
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
    by_slot = {slot(number): exponents for number, exponents in skeleton.products.items()}

    def filled(node: Expr) -> Expr:
        match node:
            case Call("exp", (Call("+", (float(log), str(name))),)) if name in by_slot:
                return product_of([math.exp(log), *grouped_powers(dict(by_slot[name].items()))])
            case Call(op, args):
                return Call(op, tuple(map(filled, args)))
        return -1.0 if node == MINUS_ONE else node

    return simplify(filled(skeleton.tree))
