"""Moving factors into and out of sums, wherever that saves nodes: `m*u**2 + m*v**2`, `b*(1 - a/b)`.

Powers of products are opened as if all bases were positive, so the result's values must be checked.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from evolve_evaluator.formula.algebra.simplify import factors, simplify, terms
from evolve_evaluator.formula.syntax.tree import Call, Expr, call, size


class Product(NamedTuple):
    coefficient: float
    powers: Mapping[Expr, float]

    @classmethod
    def of(cls, tree: Expr) -> "Product":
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
        """This, times the `other` to that power."""
        powers = dict(self.powers)
        for base, power in other.powers.items():
            powers[base] = powers.get(base, 0.0) + power * exponent
        coefficient = self.coefficient * other.coefficient**exponent
        return Product(coefficient, {base: power for base, power in powers.items() if power})

    @property
    def nodes(self) -> int:
        """Of its `tree`, but for a sign. Far quicker than to build that."""
        magnitudes = {abs(exponent) for exponent in self.powers.values()} - {1}
        leads = any(exponent > 0 or exponent < -1 for exponent in self.powers.values())
        number = abs(self.coefficient) != 1 or not leads
        bases = sum(size(base) + 1 for base in self.powers)
        return bases - 1 + 2 * number + 2 * len(magnitudes) - (0.5 in magnitudes)

    @property
    def tree(self) -> Expr:
        return simplify(product_of([self.coefficient, *grouped_powers(self.powers)]))


def product_of(parts: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: call("*", a, b), parts)


def sum_of(parts: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: call("+", a, b), parts)


def is_sum(tree: Expr) -> bool:
    return isinstance(tree, Call) and tree.op in ("+", "-")


def grouped_powers(powers: Mapping[Expr, float]) -> Iterator[Expr]:
    """Bases whose exponents are of one magnitude share it, as in `(x/y)**0.3`."""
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
    if not isinstance(tree, Call):
        return tree
    try:
        product = Product.of(tree)
        result = Product(product.coefficient, {})
        for base, exponent in product.powers.items():
            result = result.times(Product(1.0, {_inside(base): 1.0}), exponent)
        for base in filter(is_sum, list(result.powers)):
            result = _balanced(result, base)
    except ArithmeticError:
        return tree
    return min(tree, result.tree, key=size)


def _inside(base: Expr) -> Expr:
    if not isinstance(base, Call):
        return base
    if is_sum(base):
        parts = [call("*", number, factored(term)) for term, number in terms(base).items()]
        return simplify(sum_of(_gathered(list(map(Product.of, parts)))))
    return Call(base.op, tuple(map(factored, base.args)))


def _gathered(parts: Sequence[Product]) -> list[Expr]:
    """Terms, of which those that share a factor that others lack are made one."""
    counts = Counter(power for part in parts for power in part.powers.items())
    apart = [part.tree for part in parts]
    for (base, exponent), count in counts.most_common():
        if 1 < count < len(parts):
            shared = [part.powers.get(base) == exponent for part in parts]
            group = factored(sum_of(list(itertools.compress(apart, shared))))
            return [group, *(tree for tree, taken in zip(apart, shared, strict=True) if not taken)]
    return apart


def _balanced(product: Product, base: Expr) -> Product:
    """With whatever is best taken out of the sum `base`."""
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
    """Any base but one that is outside already, or in every part, would bring in a pole."""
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
