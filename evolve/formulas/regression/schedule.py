"""This module decides which proposer works in which batch, and on which rows and columns."""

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
from evolve.formulas.regression.surrogate import USEFUL_ERROR, surrogate
from evolve.formulas.regression.symmetry import Reduction, findings, reduced
from evolve_evaluator.formula import Array, Expr
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.fitting.shapes import find_shapes
from evolve_evaluator.formula.numeric.bytecode import Columns
from evolve_evaluator.formula.syntax.tree import call

Proposer: TypeAlias = Callable[[Data, Collection[str]], Iterator[Expr]]
"""A proposer takes the data and the allowed operators, and yields rough formulas."""


class Turn(NamedTuple):
    """A Turn says which regression method a batch runs on the data before it tries mutants."""

    origin: str
    """Its candidates are stored under this name. "symmetry" reduces the problem first."""
    proposer: Proposer
    """It is not used if the origin is "separation", which picks its own."""
    round: int = 0
    """This counts the passes through the schedule, and seeds the choice of rows."""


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
_MOST_ROWS = 800
_MOST_COLUMNS = 12


def turn_of(batch: int) -> Turn | None:
    """Return the regression that the batch with this number starts with, or None if there is none.

    The first batches go through the schedule of regression methods, one in each batch. Then the
    schedule repeats with ever longer gaps, in which batches only mutate.
    """
    if batch < len(_TURNS):
        return _TURNS[batch]
    later = batch - len(_TURNS)
    # A turn is due whenever `later` is a triangular number: 0, 1, 3, 6, ...
    step = (math.isqrt(8 * later + 1) - 1) // 2
    if step * (step + 1) // 2 != later:
        return None
    # Later rounds leave out the first turn, the plain power law.
    round, index = divmod(step, len(_TURNS) - 1)
    return _TURNS[1 + index]._replace(round=1 + round)


class ProposerRunner:
    """A ProposerRunner holds a table's training rows, and runs regression methods on them."""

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
        self._allowed = set(allowed)
        self._max_nodes = max_nodes
        self._data = lru_cache(2)(self._draw_data)
        self._reduction = lru_cache(2)(self._reduce)

    def findings(self) -> str:
        """Describe the symmetries found in the data, for a prompt. The text may be empty."""
        with _ignore_numeric_errors():
            return findings(self._data(0), self._reduction(0))
        return ""

    def propose(self, turn: Turn, best: Expr, rng: random.Random) -> list[Expr]:
        """Run the regression method that `turn` names, and return its best few formulas, tidied.

        Only "separation" uses `best`, the island's best formula: it keeps a part, and fits the
        rest.
        """
        found: list[Expr] = []
        with _ignore_numeric_errors():
            for tree in self._rough_formulas(turn, best, rng):
                found.append(simplify(tree))
        with _ignore_numeric_errors():
            return finalists(found, self._data(turn.round), self._allowed, self._max_nodes)
        return []

    def _rough_formulas(self, turn: Turn, best: Expr, rng: random.Random) -> Iterator[Expr]:
        data, allowed = self._data(turn.round), self._allowed
        if turn.origin == "separation":
            yield from separated(best, data, allowed, rng)
        elif turn.origin == "symmetry":
            smaller = self._reduction(turn.round)
            if smaller.data.columns != data.columns:
                for tree in turn.proposer(smaller.data, allowed):
                    yield call("*", smaller.factor, tree)
        else:
            yield from turn.proposer(data, allowed)

    def _reduce(self, round: int) -> Reduction:
        return reduced(self._data(round))

    def _draw_data(self, round: int) -> Data:
        """Draw random rows for one pass through the schedule, and choose their weights.

        `round` numbers the pass. Unless the table has its own weights, they make the errors
        absolute or relative, whichever suits the noise. Every third pass uses the less suitable of
        the two.
        """
        rng = np.random.default_rng(round)
        data = self._all.rows(rng.permutation(len(self._all.target))[:_MOST_ROWS])
        data = replace(data, columns=self._relevant_columns)
        if self._weighted:
            return data
        small = np.quantile(np.abs(data.target[data.target != 0]), 0.1)
        relative = replace(data, weights=1 / np.hypot(data.target, small))
        if _weights_fit_noise(relative, data):
            likelier, other = relative, data
        else:
            likelier, other = data, relative
        return other if round % 3 == 2 else likelier

    @cached_property
    def _relevant_columns(self) -> tuple[str, ...]:
        """Return the columns that vary, or a selection if there are too many.

        The selection has those that the target or its magnitude is seen to depend on.
        """
        inputs, target = self._all.inputs, self._all.target
        varying = {name: values for name, values in inputs.items() if np.ptp(values) > 0}
        if len(varying) <= _MOST_COLUMNS:
            return tuple(varying)
        names: list[str] = []
        for ranks in (each.argsort().argsort() / len(each) for each in (target, np.abs(target))):
            shapes = find_shapes(varying, partial(_linearize_at_mean, ranks), _MOST_COLUMNS)
            names += [name for shape in shapes if len(shape.knots) == 1 for name in shape.knots]
        return tuple(dict.fromkeys(names or varying))[:_MOST_COLUMNS]


def _linearize_at_mean(target: Array, directions: Array) -> tuple[Array, Array]:
    """Return the errors of predicting the mean, and `directions`, as `find_shapes` asks."""
    return target.mean() - target, directions


def _weights_fit_noise(weighted: Data, plain: Data) -> bool:
    """Tell whether the weights of `weighted` suit the noise better than those of `plain`.

    Weights suit it if each row's noise is inversely proportional to its weight. The noise is
    estimated by a smooth fit, and the answer is False if that fit of `weighted` is poor.
    """
    errors = [surrogate(data).error for data in (weighted, plain)]
    own, other = (
        data.evidence.misfit(error) - np.log(data.weights).sum()
        for data, error in zip((weighted, plain), errors, strict=True)
    )
    return bool(own < other and errors[0] < USEFUL_ERROR)


def _ignore_numeric_errors() -> contextlib.suppress:
    """Return a context that suppresses arithmetic and linear algebra errors.

    Regression breaks down on some data. The search then goes on by mutation.
    """
    return contextlib.suppress(ArithmeticError, np.linalg.LinAlgError)
