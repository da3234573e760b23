"""This module fits a linear model with ever fewer of its terms, by backward elimination."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evolve_evaluator.formula import Array

_RIDGE = 1e-13
"""This ridge keeps the system regular where terms depend on each other."""


class Subset(NamedTuple):
    """A Subset is the least-squares fit of some terms, which `kept` lists by index."""

    kept: list[int]
    coefficients: Array
    loss: float


def eliminations(terms: Array, target: Array) -> Iterator[Subset]:
    """Yield the fits of ever fewer `terms`, from all of them down to one.

    Each term is a row. At each step, the term whose removal raises the loss least is dropped.
    """
    kept = list(range(len(terms)))
    norms = np.linalg.norm(terms, axis=1) + 1e-300
    system = np.column_stack([terms.T / norms, target])
    triangle = np.vstack([system, _RIDGE * np.eye(len(kept) + 1)])
    while count := len(kept):
        triangle = np.asarray(np.linalg.qr(triangle, mode="r"))
        inverse = np.linalg.inv(triangle[:count, :count])
        coefficients = inverse @ triangle[:count, count]
        yield Subset(list(kept), coefficients / norms[kept], float(triangle[count, count] ** 2))
        least = int(np.argmin(coefficients**2 / np.einsum("ij,ij->i", inverse, inverse)))
        triangle = np.delete(triangle, least, axis=1)
        del kept[least]
