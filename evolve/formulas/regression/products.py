"""These proposers fit products of powers, of the columns and of other factors.

Such a product is linear in logarithms. Factors such as `1 - c*a/b` or `sin(c*a)` are added one by
one, each to explain what is left.
"""

import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.data import Data, log_magnitude, orthonormal, solve
from evolve.formulas.regression.factors import Factor, FactorLibrary
from evolve_evaluator.formula import Array, Call, Expr
from evolve_evaluator.formula.algebra.factoring import product_of
from evolve_evaluator.formula.fitting.evidence import NODE_COST
from evolve_evaluator.formula.fitting.least_squares import Solver, dense_solver, minimize
from evolve_evaluator.formula.syntax.tree import call, size

_ROWS = 200
_SPARE_ROWS = 4
"""Factors are sought only if there are this many more rows than a power law has unknowns."""
_MOST_FACTORS = 3
_BEAM = 3
"""This many models are kept to be given a further factor."""
_PROPOSED = 15
"""This many models are proposed for each number of factors."""
_JOINING_NODES = 4
"""A factor is taken to cost this many nodes besides its function and its argument."""
_STEPS = 8
_CONVERGED = 0.02
_NUDGE = 1e-6
"""Slopes are measured by stretching each scale by this fraction."""
_STEEPEST = 6.0
"""Until a model is nearly exact, a slope is cut off at this multiple of its mean magnitude."""
_NEARLY_EXACT, _EXACT = 1e-4, 1e-18
_NEARLY_WHOLE = 0.3
"""Over a base that is not always positive, an exponent this near a whole number is rounded."""


class _Model(NamedTuple):
    """A _Model is a product of factors, with the powers that fit the target best."""

    factors: tuple[Factor, ...]
    powers: Array
    logarithms: Array
    """These are the factors' logarithms, less what the columns' powers can explain."""
    residuals: Array

    @property
    def loss(self) -> float:
        """Return the sum of squared residuals, or infinity if a factor's power is too high."""
        allowed = all(map(Factor.allows, self.factors, self.powers))
        return float(self.residuals @ self.residuals) if allowed else math.inf


def power_laws(data: Data, allowed: Collection[str]) -> Iterator[Expr]:
    """Yield the one product of powers of the columns that fits the target best."""
    yield _tree(data, (), ())


def products(data: Data, allowed: Collection[str]) -> Iterator[Expr]:
    """Yield the best power law, then products with ever more factors, found by a beam search."""
    yield _tree(data, (), ())
    data = data.rows(np.flatnonzero(data.log_weights)[:_ROWS])
    if len(data.target) < len(data.log_basis) + _SPARE_ROWS:
        return
    regression = _LogRegression(data)
    beam = [regression.fitted(())]
    if beam[0].loss < _EXACT:
        return
    library = FactorLibrary(data, regression.known, allowed)

    def grown(model: _Model, count: int) -> Iterator[_Model]:
        for factor in library.promising(model.residuals, regression.freedom(model), count):
            data.beat()
            yield regression.refined(regression.fitted((*model.factors, factor)))

    length = regression.length
    for factor_count in range(1, _MOST_FACTORS + 1):
        models = [each for model in beam for each in grown(model, _BEAM // len(beam))]
        if factor_count > 1:
            # Each factor was chosen while the others were rough or missing, so it is chosen again.
            for index in range(factor_count):
                factors = min(models, key=length).factors
                others = factors[:-1] if index == 0 else factors[1:]
                models += grown(regression.fitted(others), 1)
        models = _distinct(sorted(models, key=length))
        yield from (_tree(data, each.factors, each.powers.tolist()) for each in models[:_PROPOSED])
        if models[0].loss < _EXACT or length(models[0]) > length(beam[0]):
            return
        # A flexible curve leads at first, although a plain binomial is more often a true factor.
        plain = [each for each in models[_BEAM - 1 :] if each.factors[-1].is_binomial]
        beam = models[: _BEAM - 1] + plain[:1]


class _LogRegression:
    """A _LogRegression fits ln|target| by the logarithms of the columns and of some factors.

    The columns' logarithms are projected out of all else, so only the factors' powers are solved.
    """

    def __init__(self, data: Data) -> None:
        self._weights = data.log_weights
        self._evidence = data.evidence
        self.known = orthonormal(data.log_basis * self._weights)
        self._target = self._unexplained(log_magnitude(data.target))

    def fitted(self, factors: tuple[Factor, ...]) -> _Model:
        """Return the model with the best power for each factor f(c·u), leaving each c as it is."""
        logarithms = self._unexplained(self._logarithms(factors))
        powers = solve(logarithms, self._target)
        return _Model(factors, powers, logarithms, self._target - powers @ logarithms)

    def refined(self, model: _Model) -> _Model:
        """Return the model with the constant c inside each factor f(c·u) fitted too."""
        fit = _ScaleFit(self, model)
        minimize(fit, _STEPS, _CONVERGED)
        return fit.model

    def freedom(self, model: _Model) -> Array:
        """Return orthonormal rows that span the changes which refitting `model` could make.

        A refit can change the power of each factor f(c·u), and its constant c.
        """
        rows = np.vstack([model.logarithms, self.slopes(model)])
        return orthonormal(rows) if len(rows) else rows

    def length(self, model: _Model) -> float:
        """Return the model's misfit plus the cost of its factors' nodes, in nats."""
        nodes = sum(size(f.function) + f.argument.nodes + _JOINING_NODES for f in model.factors)
        return self._evidence.misfit(model.loss) + NODE_COST * nodes

    def slopes(self, model: _Model) -> Array:
        """Return the derivative of ln|f(c·u)| by ln c, in a row for each factor of the model."""
        slopes = self._logarithms(model.factors, 1 + _NUDGE) - self._logarithms(model.factors)
        if model.loss > _NEARLY_EXACT and model.factors:
            # Next to a factor's zero they are so steep that one row would stall the whole fit.
            steepest = _STEEPEST * np.abs(slopes).mean(axis=1, keepdims=True)
            slopes = slopes.clip(-steepest, steepest)
        return self._unexplained(slopes / _NUDGE)

    def _logarithms(self, factors: Sequence[Factor], stretch: float = 1.0) -> Array:
        rows = np.array([factor.logarithm(stretch) for factor in factors])
        return rows.reshape(len(factors), len(self._weights))

    def _unexplained(self, rows: Array) -> Array:
        """Weight the rows, and take out of them what the columns' logarithms span."""
        rows = rows * self._weights
        return np.asarray(rows - (rows @ self.known.T) @ self.known)


class _ScaleFit:
    """A _ScaleFit lets `minimize` fit the constant c inside each factor f(c·u) of a model.

    The unknowns are the logarithms of those constants, so no c can change its sign.
    """

    def __init__(self, regression: _LogRegression, model: _Model) -> None:
        self._regression = regression
        self.model, self.loss = model, model.loss

    def linearize(self) -> Solver:
        """Build the quadratic model of the loss at the current constants, and return its solver.

        The solver's step is one array: a change of ln c for each factor f(c·u), and then a change
        of each factor's power.
        """
        slopes = self._regression.slopes(self.model) * self.model.powers[:, None]
        rows = np.vstack([slopes, self.model.logarithms])
        return dense_solver(-rows @ self.model.residuals, rows @ rows.T, np.zeros(len(rows)))

    def try_step(self, step: Array) -> bool:
        """Add `step` to each ln c, refit the powers, and keep the result if the loss falls.

        The step is first shortened so that no ln c moves by more than 1. Return whether it was
        kept.
        """
        step = step[: len(self.model.factors)]
        stretches = np.exp(step / max(1.0, np.abs(step).max()))
        pairs = zip(self.model.factors, stretches.tolist(), strict=True)
        trial = self._regression.fitted(tuple(f._replace(scale=f.scale * by) for f, by in pairs))
        if trial.loss < self.loss:
            self.model, self.loss = trial, trial.loss
            return True
        return False


def _distinct(models: Sequence[_Model]) -> list[_Model]:
    """Keep only the first of the models that have the same factors, in whatever order."""
    first: dict[Hashable, _Model] = {}
    for model in models:
        first.setdefault(
            frozenset((f.function, *f.argument.powers.items()) for f in model.factors), model
        )
    return list(first.values())


def _tree(data: Data, factors: Sequence[Factor], powers: Sequence[float]) -> Expr:
    """Return the product of these factors' powers and the power law that best fits the rest."""
    bases = {factor.tree: power for factor, power in zip(factors, powers, strict=True)}
    taken = sum(power * log_magnitude(data.values(base)) for base, power in bases.items())
    bases |= data.power_law(log_magnitude(data.target) - taken)
    parts = [_power(base, power, data.values(base)) for base, power in bases.items()]
    return data.scaled(product_of([1.0, *parts]))


def _power(base: Expr, exponent: float, values: Array) -> Expr:
    """Return `base` to that power, in a form that is defined for the base's `values`.

    The logarithms know nothing of signs, so a base that is negative needs care.
    """
    match base:
        case Call("exp", (inner,)):
            return call("exp", call("*", exponent, inner))
        case Call("-", (a, b)) if values.max() < 0:
            return call("pow", call("-", b, a), exponent)
    if values.min() > 0:
        return call("pow", base, exponent)
    if abs(exponent - round(exponent)) < _NEARLY_WHOLE:
        return call("pow", base, float(round(exponent)))
    return call("pow", base if values.min() == 0 else call("abs", base), exponent)
