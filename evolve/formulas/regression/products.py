"""Products of powers, which are lines in logarithms: of the columns, and of other factors.

Factors such as `1 - c*a/b` or `sin(c*a)` are added one by one, each to explain what is left.
"""

import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data, log_magnitude, orthonormal, solve
from evolve.formulas.regression.factors import Factor, Stock
from evolve_evaluator.formula import Array, Call, Expr
from evolve_evaluator.formula.algebra.factoring import product_of
from evolve_evaluator.formula.fitting.evidence import NODE_COST
from evolve_evaluator.formula.syntax.tree import call, size

_ROWS = 200
_MOST_FACTORS, _BEAM = 3, 3
_PROPOSED = 15
"""For each number of factors."""
_STEPS = 8
_NUDGE = 1e-6
_STEEPEST = 6.0
_NEARLY_EXACT, _EXACT = 1e-4, 1e-18


class _Model(NamedTuple):
    factors: tuple[Factor, ...]
    powers: Array
    logarithms: Array
    """Of the factors, beyond what the columns' powers can do; as are the residuals."""
    residuals: Array

    @property
    def loss(self) -> float:
        allowed = all(map(Factor.allows, self.factors, self.powers))
        return float(self.residuals @ self.residuals) if allowed else math.inf


def power_laws(data: Data, allowed: Collection[str]) -> Iterator[Expr]:
    yield _tree(data, (), ())


def products(data: Data, allowed: Collection[str]) -> Iterator[Expr]:
    yield _tree(data, (), ())
    data = data.rows(np.flatnonzero(data.log_weights)[:_ROWS])
    if len(data.target) < len(data.log_basis) + 4:
        return
    line = _Line(data)
    beam = [line.fitted(())]
    if beam[0].loss < _EXACT:
        return
    stock = Stock(data, line.known, allowed)

    def grown(model: _Model, count: int) -> Iterator[_Model]:
        for factor in stock.promising(model.residuals, line.freedom(model), count):
            data.beat()
            yield line.refined(line.fitted((*model.factors, factor)))

    for _ in range(_MOST_FACTORS):
        models = [each for model in beam for each in grown(model, _BEAM // len(beam))]
        # Each factor was chosen while the others were rough or missing, so it is chosen again.
        for index in range(len(models[0].factors) * (len(models[0].factors) > 1)):
            factors = min(models, key=line.length).factors
            models += grown(line.fitted(factors[1:] if index else factors[:-1]), 1)
        models = _distinct(sorted(models, key=line.length))
        yield from (_tree(data, each.factors, each.powers.tolist()) for each in models[:_PROPOSED])
        if models[0].loss < _EXACT or line.length(models[0]) > line.length(beam[0]):
            return
        # A flexible curve leads at first, although a plain binomial is more often a true factor.
        plain = [each for each in models[_BEAM - 1 :] if each.factors[-1].is_binomial]
        beam = models[: _BEAM - 1] + plain[:1]


class _Line:
    """ln|target| against the logarithms of the columns, which are taken out of all else."""

    def __init__(self, data: Data) -> None:
        self._weights, self._evidence = data.log_weights, data.evidence
        self.known = orthonormal(data.log_basis * self._weights)
        self._target = self._novel(log_magnitude(data.target))

    def fitted(self, factors: tuple[Factor, ...]) -> _Model:
        logarithms = self._novel(self._raw(factors))
        powers = solve(logarithms, self._target)
        return _Model(factors, powers, logarithms, self._target - powers @ logarithms)

    def refined(self, model: _Model) -> _Model:
        """Gauss–Newton on the logarithms of the factors' scales."""
        for _ in range(_STEPS):
            slopes = self._slopes(model) * model.powers[:, None]
            # The scale in an exponential does just what its power does, and must stay.
            rows = np.vstack([slopes, model.logarithms])
            steps = solve(rows, model.residuals, 1e-5)[: len(slopes)]
            steps /= max(1.0, np.abs(steps).max())
            trials = (self._stretched(model, np.exp(share * steps)) for share in (1, 0.3, 0.05))
            better = next((trial for trial in trials if trial.loss < model.loss), model)
            if not better.loss < 0.98 * model.loss:
                return better
            model = better
        return model

    def freedom(self, model: _Model) -> Array:
        """What its own powers and scales could still do, as orthonormal rows."""
        rows = np.vstack([model.logarithms, self._slopes(model)])
        return orthonormal(rows) if len(rows) else rows

    def length(self, model: _Model) -> float:
        nodes = sum(size(factor.function) + factor.argument.nodes + 4 for factor in model.factors)
        return self._evidence.misfit(model.loss) + NODE_COST * nodes

    def _stretched(self, model: _Model, stretches: Array) -> _Model:
        pairs = zip(model.factors, stretches.tolist(), strict=True)
        return self.fitted(tuple(f._replace(scale=f.scale * stretch) for f, stretch in pairs))

    def _slopes(self, model: _Model) -> Array:
        """Next to a factor's zero they are so steep that one row would stall the whole fit."""
        slopes = self._raw(model.factors, 1 + _NUDGE) - self._raw(model.factors)
        if model.loss > _NEARLY_EXACT and model.factors:
            steepest = _STEEPEST * np.abs(slopes).mean(axis=1, keepdims=True)
            slopes = slopes.clip(-steepest, steepest)
        return self._novel(slopes / _NUDGE)

    def _raw(self, factors: Sequence[Factor], stretch: float = 1.0) -> Array:
        rows = np.array([factor.logarithm(stretch) for factor in factors])
        return rows.reshape(len(factors), len(self._weights))

    def _novel(self, rows: Array) -> Array:
        rows = rows * self._weights
        return np.asarray(rows - (rows @ self.known.T) @ self.known)


def _distinct(models: Sequence[_Model]) -> list[_Model]:
    """One of those that have the same factors in another order."""
    first: dict[Hashable, _Model] = {}
    for model in models:
        first.setdefault(
            frozenset((f.function, *f.argument.powers.items()) for f in model.factors), model
        )
    return list(first.values())


def _tree(data: Data, factors: Sequence[Factor], powers: Sequence[float]) -> Expr:
    bases = {factor.tree: power for factor, power in zip(factors, powers, strict=True)}
    taken = sum(power * log_magnitude(data.values(base)) for base, power in bases.items())
    bases |= data.power_law(log_magnitude(data.target) - taken)
    parts = [_power(base, power, data.values(base)) for base, power in bases.items()]
    return data.scaled(product_of([1.0, *parts]))


def _power(base: Expr, exponent: float, values: Array) -> Expr:
    """The logarithms know nothing of signs, so a base that is negative needs care."""
    match base:
        case Call("exp", (inner,)):
            return call("exp", call("*", exponent, inner))
        case Call("-", (a, b)) if values.max() < 0:
            return call("pow", call("-", b, a), exponent)
    if values.min() > 0:
        return call("pow", base, exponent)
    if abs(exponent - round(exponent)) < 0.3:
        return call("pow", base, float(round(exponent)))
    return call("pow", base if values.min() == 0 else call("abs", base), exponent)
