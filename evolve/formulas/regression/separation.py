"""This module solves for one term or factor of a formula, while other parts stay as they are."""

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

_KEEP_PARTS = 0.7
"""This is the chance of keeping a factor or terms of the formula, if it has any."""


def separated(
    tree: Expr, data: Data, allowed: Collection[str], rng: random.Random
) -> Iterator[Expr]:
    """Yield formulas that keep a random part of `tree`, and fit the rest to the data anew.

    They have one of three forms: a factor of `tree` times a new sum, terms of `tree` plus a new
    product, or a constant plus a new product. The constant is the target's lowest, median or
    highest value.
    """
    bases = [each for each in Product.of(tree).powers.items() if size(each[0]) > 1]
    if bases and not is_sum(tree) and rng.random() < _KEEP_PARTS:
        kept: Expr = call("pow", *rng.choice(bases))
        yield from (call("*", kept, factor) for factor in sums(data.divided_by(kept), allowed))
        return
    if is_sum(tree) and rng.random() < _KEEP_PARTS:
        parts = [call("*", number, term) for term, number in terms(tree).items()]
        kept = sum_of([0.0, *rng.sample(parts, len(parts) - rng.randint(0, 1))])
    else:
        kept = float(np.quantile(data.target, rng.choice([0, 0.5, 1])))
    remainder = replace(data, target=data.target - data.values(kept))
    yield from (call("+", kept, term) for term in products(remainder, allowed))
