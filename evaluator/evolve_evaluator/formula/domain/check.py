"""This module checks whether a formula is finite wherever its inputs can lie.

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
_STEP_FRACTIONS = np.geomspace(1e-3, 0.9, 12)[:, None]
"""The search for a zero tries these fractions of the way toward each neighbour."""
_ROUNDS = 12
_PROGRESS = 0.99
"""The search goes on while each round brings the value under this fraction of the last."""
_VANISHED = 1e-3
"""A divisor that gets this much smaller between points than at any of them has a zero there."""
_ZERO_ONLY_AT_ZERO = ("tanh", "arcsin", "arctan")
"""These vanish only where their argument does."""
_LEAST_GROUP_POINTS, _LEAST_GROUP_SHARE = 10, 0.1
"""A sign is common if it has this many points, and this share of all."""
_WIDE_GAP = 0.25
"""A gap is wide if it spans this fraction of the values' range."""


class Domain:
    """A Domain knows where a problem's variables can lie, and checks formulas against that."""

    def __init__(self, limits: Mapping[str, Interval], points: Mapping[str, Array] | None) -> None:
        """Take the variables' `limits`, and `points` that show how they are related.

        Without points, the variables are taken to be unrelated within their limits.
        """
        self._limits = limits
        self._points = points or _box_points(limits)
        self._zero_of = lru_cache(2000)(self._find_zero)

    def risk(self, tree: Expr, needs_proof: bool = False) -> str | None:
        """Return why the formula may be undefined, or `None` if it is safe.

        With `needs_proof`, only the intervals can clear it, and the points are not tried.
        """
        try:
            bounds(tree, self._limits)
        except FormulaError as doubt:
            if needs_proof or not self._points:
                return str(doubt)
            with np.errstate(all="ignore"):
                return self._risk_on_points(tree)
        return None

    def _risk_on_points(self, tree: Expr) -> str | None:
        """Describe the innermost part that is undefined at a point or has a pole among them."""
        for _, node in reversed(subtrees(tree)):
            if not isinstance(node, Call) or not variables(node) or self.is_proven(node):
                continue
            finite = np.isfinite(raw_values(node, self._points))
            if not finite.all():
                point = {name: self._points[name][finite.argmin()] for name in variables(node)}
                return f"{_short_text(node)} may be undefined: it is at {_point_text(point)}"
            divisor = self._divisor(node)
            if divisor is not None and (zero := self._zero_of(divisor)):
                cause = f"{_short_text(divisor)} is 0 near {zero}"
                return f"{_short_text(node)} may divide by zero: {cause}"
        return None

    def is_proven(self, tree: Expr, nonzero: bool = False) -> bool:
        """Return whether intervals prove `tree` finite and, with `nonzero`, never zero."""
        try:
            low, high = bounds(tree, self._limits)
        except FormulaError:
            return False
        return not (nonzero and low <= 0 <= high)

    def _divisor(self, node: Call) -> Expr | None:
        """Return the expression at whose zero this operator has a pole, if it has one."""
        if node.op == "pow" and np.min(raw_values(node.args[1], self._points)) < 0:
            return node.args[0]
        if node.op == "tan":
            return Call("cos", node.args)
        return {"/": node.args[-1], "ln": node.args[0]}.get(node.op)

    def _find_zero(self, tree: Expr) -> str | None:
        """Describe a place between the domain's points where `tree` is zero, or return `None`."""
        if not variables(tree) or self.is_proven(tree, nonzero=True):
            return None
        if isinstance(tree, Call):
            if tree.op == "exp":
                return None
            if tree.op == "*":
                return self._zero_of(tree.args[0]) or self._zero_of(tree.args[1])
            if tree.op in ("/", "pow", "sqrt", "abs", *_ZERO_ONLY_AT_ZERO):
                return self._zero_of(tree.args[0])
        values = raw_values(tree, self._points)
        nearest = int(np.abs(values).argmin())
        point = {name: self._points[name][nearest] for name in variables(tree)}
        if values.min() < 0 < values.max():
            return None if _in_two_groups(values) else _point_text(point)
        return self._descend(tree, nearest, point, values[nearest])

    def _descend(self, tree: Expr, row: int, point: dict[str, Array], start: float) -> str | None:
        """Search for a place where `tree` falls to zero without changing sign, and describe it.

        The search starts at `point`, which has the index `row` and the value `start`, and moves
        only toward nearby points. It returns `None` if it finds no zero.
        """
        distances = sum(np.abs(self._ranks[name] - self._ranks[name][row]) for name in point)
        near = np.argsort(distances)[:_NEIGHBOURS]
        least = 1.0
        for _ in range(_ROUNDS):
            trials = {
                n: (x + _STEP_FRACTIONS * (self._points[n][near] - x)).ravel()
                for n, x in point.items()
            }
            ratios = np.nan_to_num(raw_values(tree, trials) / start, nan=math.inf)
            index = ratios.argmin()
            if not ratios[index] < _PROGRESS * least:
                break
            least, point = ratios[index], {name: trial[index] for name, trial in trials.items()}
            if least < _VANISHED:
                return _point_text(point)
        return None

    @cached_property
    def _ranks(self) -> dict[str, Array]:
        """Return each point's rank in each variable, by which nearness is measured."""
        return {n: np.searchsorted(np.sort(x), x).astype(float) for n, x in self._points.items()}


def _in_two_groups(values: Array) -> bool:
    """Return whether the values form a positive and a negative group, with a wide gap between.

    No data is expected in such a gap, so the change of sign is not counted as a zero.
    """
    above, below = values[values > 0], values[values < 0]
    if min(len(above), len(below)) < max(_LEAST_GROUP_POINTS, _LEAST_GROUP_SHARE * len(values)):
        return False
    return bool(above.min() - below.max() > _WIDE_GAP * np.ptp(values))


def _box_points(limits: Mapping[str, Interval]) -> dict[str, Array]:
    """Draw points inside a box, on its faces and at its corners; none if it is unbounded."""
    if not all(math.isfinite(high - low) for low, high in limits.values()):
        return {}
    rng = np.random.default_rng(0)
    return {
        name: low + (high - low) * rng.uniform(-0.5, 1.5, _BOX_POINTS).clip(0, 1)
        for name, (low, high) in limits.items()
    }


def _short_text(tree: Expr) -> str:
    return shorten(to_text(tree), 120)


def _point_text(point: Mapping[str, Array]) -> str:
    return ", ".join(f"{name} = {value:.3g}" for name, value in sorted(point.items()))
