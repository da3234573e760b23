"""Whether a formula is finite wherever its inputs can lie.

Intervals prove that for most formulas, but they take every corner of a box for possible, and so
doubt `sqrt(1 - a/b)` although a < b. Such a formula is tried on points that keep the relations.
"""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula.domain.intervals import Interval, bounds
from evolve_evaluator.formula.numeric.values import Array, raw_values
from evolve_evaluator.formula.syntax.printing import to_text
from evolve_evaluator.formula.syntax.tree import Call, Expr, subtrees, variables

_BOX_POINTS = 2000
_NEIGHBOURS = 40
_STEPS = np.geomspace(1e-3, 0.9, 12)[:, None]
"""How far to go toward a neighbour."""
_ROUNDS = 12
_VANISHED = 1e-3
"""A divisor that gets this much smaller between points than at any of them has a zero there."""
_ODD = ("tanh", "arcsin", "arctan")
"""These vanish only where their argument does."""


class Domain:
    def __init__(self, limits: Mapping[str, Interval], points: Mapping[str, Array] | None) -> None:
        """Without `points`, the variables are taken to be unrelated within their `limits`."""
        self._limits = limits
        self._points = points or _box_points(limits)
        self._zero_of = lru_cache(2000)(self._find_zero)

    def risk(self, tree: Expr, needs_proof: bool = False) -> str | None:
        """Why the formula may be undefined, if it may."""
        try:
            bounds(tree, self._limits)
        except FormulaError as doubt:
            with np.errstate(all="ignore"):
                tried = self._points and not needs_proof
                return self._risk_on_points(tree) if tried else str(doubt)
        return None

    def _risk_on_points(self, tree: Expr) -> str | None:
        """Parts come before the whole, so that the innermost one at fault is named."""
        for _, node in reversed(subtrees(tree)):
            if not isinstance(node, Call) or not variables(node) or self.is_proven(node):
                continue
            finite = np.isfinite(raw_values(node, self._points))
            if not finite.all():
                point = {name: self._points[name][finite.argmin()] for name in variables(node)}
                return f"{_text(node)} may be undefined: it is at {_where(point)}"
            divisor = self._divisor(node)
            if divisor is not None and (zero := self._zero_of(divisor)):
                return f"{_text(node)} may divide by zero: {_text(divisor)} is 0 near {zero}"
        return None

    def is_proven(self, tree: Expr, nonzero: bool = False) -> bool:
        try:
            low, high = bounds(tree, self._limits)
        except FormulaError:
            return False
        return not (nonzero and low <= 0 <= high)

    def _divisor(self, node: Call) -> Expr | None:
        """The argument at whose zero this operator has a pole."""
        if node.op == "pow" and np.min(raw_values(node.args[1], self._points)) < 0:
            return node.args[0]
        if node.op == "tan":
            return Call("cos", node.args)
        return {"/": node.args[-1], "ln": node.args[0]}.get(node.op)

    def _find_zero(self, tree: Expr) -> str | None:
        """A place among the points, though at none of them, where `tree` vanishes."""
        if not variables(tree) or self.is_proven(tree, nonzero=True):
            return None
        if isinstance(tree, Call) and tree.op in ("*", "/", "pow", "sqrt", "abs", "exp", *_ODD):
            factors = {"*": tree.args, "exp": ()}.get(tree.op, tree.args[:1])
            return next(filter(None, map(self._zero_of, factors)), None)
        values = raw_values(tree, self._points)
        nearest = int(np.abs(values).argmin())
        point = {name: self._points[name][nearest] for name in variables(tree)}
        if values.min() < 0 < values.max():
            return None if _in_two_groups(values) else _where(point)
        return self._descend(tree, nearest, point, values[nearest])

    def _descend(self, tree: Expr, row: int, point: dict[str, Array], start: float) -> str | None:
        """Look for a zero that the values only touch, staying between neighbouring points."""
        distances = sum(np.abs(self._ranks[name] - self._ranks[name][row]) for name in point)
        near = np.argsort(distances)[:_NEIGHBOURS]
        least = 1.0
        for _ in range(_ROUNDS):
            trials = {
                n: (x + _STEPS * (self._points[n][near] - x)).ravel() for n, x in point.items()
            }
            ratios = np.nan_to_num(raw_values(tree, trials) / start, nan=math.inf)
            index = ratios.argmin()
            if not ratios[index] < 0.99 * least:
                break
            least, point = ratios[index], {name: trial[index] for name, trial in trials.items()}
            if least < _VANISHED:
                return _where(point)
        return None

    @cached_property
    def _ranks(self) -> dict[str, Array]:
        return {n: np.searchsorted(np.sort(x), x).astype(float) for n, x in self._points.items()}


def _in_two_groups(values: Array) -> bool:
    """Whether both signs are common, and zero lies in a wide gap where no data is expected."""
    above, below = values[values > 0], values[values < 0]
    common = min(len(above), len(below)) >= max(10, 0.1 * len(values))
    return bool(common and above.min() - below.max() > 0.25 * np.ptp(values))


def _box_points(limits: Mapping[str, Interval]) -> dict[str, Array]:
    """Points inside a box, on its faces and at its corners. None if it is unbounded."""
    if not all(math.isfinite(high - low) for low, high in limits.values()):
        return {}
    rng = np.random.default_rng(0)
    return {
        name: low + (high - low) * rng.uniform(-0.5, 1.5, _BOX_POINTS).clip(0, 1)
        for name, (low, high) in limits.items()
    }


def _text(tree: Expr) -> str:
    return shorten(to_text(tree), 120)


def _where(point: Mapping[str, Array]) -> str:
    return ", ".join(f"{name} = {value:.3g}" for name, value in sorted(point.items()))
