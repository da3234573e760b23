"""Which proposer works in which batch, and on which rows and columns."""

import contextlib
import math
import random
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from evolve.formulas.regression.data import Data
from evolve.formulas.regression.finalists import finalists
from evolve.formulas.regression.products import power_laws, products
from evolve.formulas.regression.ratios import ratios
from evolve.formulas.regression.separation import separated
from evolve.formulas.regression.sums import sums
from evolve.formulas.regression.surrogate import USEFUL, surrogate
from evolve.formulas.regression.symmetry import Reduction, findings, reduced
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.fitting.shapes import find_shapes
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.syntax.tree import call

Proposer: TypeAlias = Callable[[Data, Collection[str]], Iterator[Expr]]


class Turn(NamedTuple):
    origin: str
    proposer: Proposer
    round: int = 0


_TURNS = (
    Turn("product", power_laws),
    Turn("symmetry", products),
    Turn("symmetry", sums),
    Turn("product", products),
    Turn("sum", sums),
    Turn("ratio", ratios),
    Turn("symmetry", ratios),
    Turn("separation", sums),
    Turn("separation", sums),
)
_ROWS, _COLUMNS = 800, 12


def turn_of(batch: int) -> Turn | None:
    """After the first round, turns come ever more seldom, and leave time for mutation."""
    if batch < len(_TURNS):
        return _TURNS[batch]
    later = batch - len(_TURNS)
    step = (math.isqrt(8 * later + 1) - 1) // 2
    if step * (step + 1) // 2 != later:
        return None
    round, index = divmod(step, len(_TURNS) - 1)
    return _TURNS[1 + index]._replace(round=1 + round)


class Proposers:
    def __init__(
        self,
        inputs: Mapping[str, Array],
        target: Array,
        weights: Array | None,
        floor: float,
        allowed: Collection[str],
        max_nodes: int,
        beat: Callable[[], None],
    ) -> None:
        columns = Columns.of(inputs)
        self._weighted = weights is not None
        weights = np.ones(len(target)) if weights is None else weights
        self._all = Data(columns, tuple(inputs), target, weights, floor, beat)
        self._allowed, self._max_nodes = set(allowed), max_nodes
        self._data, self._reduction = lru_cache(2)(self._drawn), lru_cache(2)(self._reduced)

    def findings(self) -> str:
        with _no_matter():
            return findings(self._data(0), self._reduction(0))
        return ""

    def propose(self, turn: Turn, best: Expr, rng: random.Random) -> list[Expr]:
        """Some are `best`, the island's formula, with a part replaced."""
        found: list[Expr] = []
        with _no_matter():
            for tree in self._finds(turn, best, rng):
                found.append(simplify(tree))
        with _no_matter():
            return finalists(found, self._data(turn.round), self._allowed, self._max_nodes)
        return []

    def _finds(self, turn: Turn, best: Expr, rng: random.Random) -> Iterator[Expr]:
        data, allowed = self._data(turn.round), self._allowed
        if turn.origin == "separation":
            yield from separated(best, data, allowed, rng)
        elif turn.origin != "symmetry":
            yield from turn.proposer(data, allowed)
        elif (smaller := self._reduction(turn.round)).data.columns != data.columns:
            for tree in turn.proposer(smaller.data, allowed):
                yield call("*", smaller.factor, tree)

    def _reduced(self, round: int) -> Reduction:
        return reduced(self._data(round))

    def _drawn(self, round: int) -> Data:
        """Later rounds see other rows first, and every third weighs them the other way."""
        rng = np.random.default_rng(round)
        data = self._all.rows(rng.permutation(len(self._all.target))[:_ROWS])
        data = replace(data, columns=self._telling)
        if self._weighted:
            return data
        small = np.quantile(np.abs(data.target[data.target != 0]), 0.1)
        relative = replace(data, weights=1 / np.hypot(data.target, small))
        first, second = (relative, data) if _suits(relative, data) else (data, relative)
        return second if round % 3 == 2 else first

    @cached_property
    def _telling(self) -> tuple[str, ...]:
        """Of many columns, those that the target or its magnitude is seen to depend on."""
        inputs, target = self._all.inputs, self._all.target
        varying = {name: values for name, values in inputs.items() if np.ptp(values) > 0}
        if len(varying) <= _COLUMNS:
            return tuple(varying)
        names: list[str] = []
        for ranks in (each.argsort().argsort() / len(each) for each in (target, np.abs(target))):
            shapes = find_shapes(varying, partial(_errors, ranks), _COLUMNS)
            names += [name for shape in shapes if len(shape.knots) == 1 for name in shape.knots]
        return tuple(dict.fromkeys(names or varying))[:_COLUMNS]


def _errors(target: Array, directions: Array) -> tuple[Array, Array]:
    return target.mean() - target, directions


def _suits(weighted: Data, plain: Data) -> bool:
    """Whether the target is likelier if its errors are in inverse proportion to those weights."""
    errors = [surrogate(data).error for data in (weighted, plain)]
    own, other = (
        data.evidence.misfit(error) - np.log(data.weights).sum()
        for data, error in zip((weighted, plain), errors, strict=True)
    )
    return bool(own < other and errors[0] < USEFUL)


def _no_matter() -> contextlib.suppress:
    """Data on which the algebra breaks down gives no proposal, and is left to mutation."""
    return contextlib.suppress(ArithmeticError, np.linalg.LinAlgError)
