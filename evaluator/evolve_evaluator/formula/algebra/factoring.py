"""This module moves factors into and out of sums, wherever that saves nodes.

Examples are `m*u**2 + m*v**2` and `b*(1 - a/b)`. Powers of products are opened as if all bases were
positive, so the result's values must be checked.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from evolve_evaluator.formula.algebra.simplify import factors, simplify, terms
from evolve_evaluator.formula.syntax.tree import Call, Expr, call, size


class Product(NamedTuple):
    """A Product is a coefficient times some bases, each raised to its exponent in `powers`."""

    coefficient: float
    powers: Mapping[Expr, float]

    @classmethod
    def of(cls, tree: Expr) -> "Product":
        """Write `tree` as a product, opening the powers and roots of inner products too."""
        coefficient, powers = factors(tree)
        product = cls(coefficient, {})
        for base, exponent in powers.items():
            opens = isinstance(base, Call) and base.op in ("*", "/", "sqrt")
            inner = cls.of(base) if opens else None
            if inner is None or (inner.coefficient < 0 and exponent % 1):
                inner = cls(1.0, {base: 1.0})
            product = product.times(inner, exponent)
        return product

    def times(self, other: "Product", exponent: float) -> "Product":
        """Return this product times the `other` raised to `exponent`."""
        powers = dict(self.powers)
        for base, power in other.powers.items():
            powers[base] = powers.get(base, 0.0) + power * exponent
        coefficient = self.coefficient * other.coefficient**exponent
        return Product(coefficient, {base: power for base, power in powers.items() if power})

    @property
    def nodes(self) -> int:
        """Return the size of `tree`, ignoring a sign, far more quickly than by building it."""
        magnitudes = {abs(exponent) for exponent in self.powers.values()} - {1}
        # The bases are joined by operators, and each shared exponent adds a number and a `pow`.
        nodes = sum(size(base) + 1 for base in self.powers) - 1 + 2 * len(magnitudes)
        if 0.5 in magnitudes:
            nodes -= 1  # A `sqrt` needs no number.
        can_lead = any(exponent > 0 or exponent < -1 for exponent in self.powers.values())
        if abs(self.coefficient) != 1 or not can_lead:
            nodes += 2  # The coefficient is written, as in `2*x` or `1/x`.
        return nodes

    @property
    def tree(self) -> Expr:
        """Return the product as a simplified tree."""
        return simplify(product_of([self.coefficient, *grouped_powers(self.powers)]))


def product_of(parts: Sequence[Expr]) -> Expr:
    """Join one or more parts with `*`, from left to right."""
    return reduce(lambda a, b: call("*", a, b), parts)


def sum_of(parts: Sequence[Expr]) -> Expr:
    """Join one or more parts with `+`, from left to right."""
    return reduce(lambda a, b: call("+", a, b), parts)


def is_sum(tree: Expr) -> bool:
    """Return whether the tree's root adds or subtracts."""
    return isinstance(tree, Call) and tree.op in ("+", "-")


def grouped_powers(powers: Mapping[Expr, float]) -> Iterator[Expr]:
    """Yield the factors of a product, given the exponent of each base.

    Bases whose exponents are equal or opposite form one factor, unless the exponents are ±1. For
    example, `{x: 0.3, y: -0.3}` gives `(x/y)**0.3`.
    """
    groups: dict[float, list[Expr]] = defaultdict(list)
    for base in sorted(powers, key=lambda base: powers[base] < 0):
        groups[abs(powers[base])].append(base)
    for magnitude, bases in groups.items():
        if magnitude == 1:
            yield from (call("pow", base, powers[base]) for base in bases)
        elif magnitude:
            group = bases[0]
            for base in bases[1:]:
                group = call("*" if powers[base] == powers[bases[0]] else "/", group, base)
            yield call("pow", group, powers[bases[0]])


def factored(tree: Expr) -> Expr:
    """Return `tree` with factors moved into or out of its sums, unless that saves no node."""
    if not isinstance(tree, Call):
        return tree
    try:
        product = Product.of(tree)
        result = Product(product.coefficient, {})
        for base, exponent in product.powers.items():
            result = result.times(Product(1.0, {_factored_inside(base): 1.0}), exponent)
        for base in filter(is_sum, list(result.powers)):
            result = _balanced(result, base)
    except ArithmeticError:
        return tree
    return min(tree, result.tree, key=size)


def _factored_inside(base: Expr) -> Expr:
    """Factor the terms or the arguments of `base`."""
    if not isinstance(base, Call):
        return base
    if is_sum(base):
        parts = [call("*", number, factored(term)) for term, number in terms(base).items()]
        return simplify(sum_of(_gathered(list(map(Product.of, parts)))))
    return Call(base.op, tuple(map(factored, base.args)))


def _gathered(parts: Sequence[Product]) -> list[Expr]:
    """Return the terms of a sum as trees, with one group of them merged by a common factor.

    The factor is the commonest that several terms have, but not all. For example, the terms `a*x`,
    `a*y` and `z` become `a*(x + y)` and `z`.
    """
    counts = Counter(power for part in parts for power in part.powers.items())
    apart = [part.tree for part in parts]
    for (base, exponent), count in counts.most_common():
        if 1 < count < len(parts):
            shared = [part.powers.get(base) == exponent for part in parts]
            group = factored(sum_of(list(itertools.compress(apart, shared))))
            return [group, *(tree for tree, taken in zip(apart, shared, strict=True) if not taken)]
    return apart


def _balanced(product: Product, base: Expr) -> Product:
    """Return `product` with factors moved into or out of one of its sums, to save the most nodes.

    That sum is `base`. For example, `b*(1 - a/b)` becomes `b - a`.
    """
    if not (exponent := product.powers.get(base)):
        return product
    outside = product.times(Product(1.0, {base: 1.0}), -exponent)
    parts = [Product.of(call("*", number, term)) for term, number in terms(base).items()]

    def nodes(common: Product) -> int:
        # The old sum holds the place of the new one, which is counted apart.
        around = product.times(common, exponent).nodes
        return around + sum(part.times(common, -1).nodes for part in parts)

    common = Product(1.0, {})
    while True:
        rest = [part.times(common, -1) for part in parts]
        steps = _divisors(rest, outside.times(common, exponent), exponent)
        best = min([common, *(common.times(step, 1) for step in steps)], key=nodes)
        if best is common:
            inner = simplify(sum_of([part.tree for part in rest]))
            return outside.times(common.times(Product(1.0, {inner: 1.0}), 1), exponent)
        common = best


def _divisors(parts: Sequence[Product], outside: Product, exponent: float) -> Iterator[Product]:
    """Yield the factors that could be taken out of a sum with the terms `parts`.

    The sum is raised to `exponent` and multiplied by `outside`. A base is offered only if it occurs
    in `outside` or in every term, since dividing the terms by any other would add a pole.
    """
    for part in parts:
        shared = {
            base: power
            for base, power in part.powers.items()
            if base in outside.powers or all(base in each.powers for each in parts)
        }
        yield from (Product(1.0, {base: power}) for base, power in shared.items())
        if len(shared) > 1:
            yield Product(1.0, shared)
        if part.coefficient != 1:
            yield Product(abs(part.coefficient) if exponent % 1 else part.coefficient, {})
