"""Solving one part of a formula alone: a term or a factor, with the rest taken as it stands."""

import random
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from evolve.formulas.regression.data import Data
from evolve.formulas.regression.products import products
from evolve.formulas.regression.sums import sums
from evolve_evaluator.formula import Expr
from evolve_evaluator.formula.algebra.factoring import Product, is_sum, sum_of
from evolve_evaluator.formula.algebra.simplify import terms
from evolve_evaluator.formula.syntax.tree import call, size


def separated(
    tree: Expr, data: Data, allowed: Collection[str], rng: random.Random
) -> Iterator[Expr]:
    """Where `tree` has no such parts, the rest is a constant: a baseline or a mean level."""
    bases = [each for each in Product.of(tree).powers.items() if size(each[0]) > 1]
    if bases and not is_sum(tree) and rng.random() < 0.7:
        rest: Expr = call("pow", *rng.choice(bases))
        yield from (call("*", rest, factor) for factor in sums(data.over(rest), allowed))
        return
    if is_sum(tree) and rng.random() < 0.7:
        parts = [call("*", number, term) for term, number in terms(tree).items()]
        rest = sum_of([0.0, *rng.sample(parts, len(parts) - rng.randint(0, 1))])
    else:
        rest = float(np.quantile(data.target, rng.choice([0, 0.5, 1])))
    left = replace(data, target=data.target - data.values(rest))
    yield from (call("+", rest, term) for term in products(left, allowed))
