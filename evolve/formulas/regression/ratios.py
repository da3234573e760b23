"""This module proposes ratios of two polynomials, for the target or its square.

The equation y = P/Q is linear in the coefficients when it is written as P − y·Q = 0.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from evolve.formulas.regression.data import Data, require_finite
from evolve.formulas.regression.subsets import eliminations
from evolve.formulas.regression.terms import Term, Terms
from evolve.formulas.regression.transforms import Transformed, transforms
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.algebra.factoring import Product, factored, sum_of
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.tree import call

_MOST_MONOMIALS, _HIGHEST_DEGREE = 70, 6
_MOST_TERMS = 8
_REWEIGHTINGS = 2


def ratios(data: Data, allowed: Collection[str]) -> Iterator[Expr]:
    """Yield ratios of sparse polynomials that fit the target, and roots of such ratios."""
    terms = Terms(data, ())
    count = len(data.columns)
    most = min(_MOST_MONOMIALS, len(data.target) // 3)
    degrees = [n for n in range(1, _HIGHEST_DEGREE + 1) if math.comb(count + n, n) <= most]
    for transformed in transforms(data, ()):
        if transformed.power not in (1, 2):
            continue
        for degree in degrees:
            data.beat()
            monomials = [
                terms.term({column: float(n) for column, n in Counter(columns).items()})
                for total in range(degree + 1)
                for columns in itertools.combinations_with_replacement(data.columns, total)
            ]
            for ratio in _sparse_ratios(terms, monomials, transformed):
                root = call("pow", ratio, 1 / transformed.power)
                yield factored(simplify(data.scaled(root)))


def _sparse_ratios(terms: Terms, monomials: Sequence[Term], wanted: Transformed) -> Iterator[Expr]:
    """Yield ratios of ever fewer `monomials` that fit `wanted`, up to a constant factor."""
    values = np.array([terms.values(monomial) for monomial in monomials])
    rows = np.vstack([values, -wanted.target * values])
    count = len(values)  # The first `count` rows belong to P, and the others to Q.
    weights = wanted.weights
    for _ in range(_REWEIGHTINGS):
        # The equation's error is the ratio's times Q (Sanathanan and Koerner).
        denominator = np.abs(_null_vector(rows * weights)[count:] @ values)
        weights = wanted.weights / (denominator + 0.1 * np.median(denominator))
    rows *= weights
    # Fixing the coefficient of Q's largest term at 1 leaves an ordinary least-squares problem.
    shares = np.abs(_null_vector(rows)) * np.linalg.norm(rows, axis=1)
    pivot = count + int(shares[count:].argmax())
    others = [index for index in range(len(rows)) if index != pivot]
    for kept, coefficients, _ in eliminations(rows[others], -rows[pivot]):
        if 2 <= len(kept) < _MOST_TERMS:
            found = {pivot: 1.0} | {others[i]: c for i, c in zip(kept, coefficients, strict=True)}
            top = [terms.product(monomials[i], c) for i, c in found.items() if i < count]
            bottom = [
                terms.product(monomials[i - count], c) for i, c in found.items() if i >= count
            ]
            if top and len(bottom) > 1:
                ratio = call("/", _monic(top), _monic(bottom))
                flipped = top[0].coefficient * bottom[0].coefficient < 0
                yield call("*", -1.0, ratio) if flipped else ratio


def _null_vector(rows: Array) -> Array:
    """Return the coefficients with which the `rows` come closest to adding up to zero."""
    norms = np.linalg.norm(rows, axis=1)
    triangle = np.linalg.qr(require_finite(rows.T / norms), mode="r")
    _, _, directions = np.linalg.svd(triangle)
    return np.asarray(directions[-1] / norms)


def _monic(parts: Sequence[Product]) -> Expr:
    """Return the sum of `parts`, divided by the coefficient of the first."""
    return sum_of([Product(p.coefficient / parts[0].coefficient, p.powers).tree for p in parts])
