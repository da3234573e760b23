"""This module offers factors f(c·u), for simple functions f and arguments u of a few columns."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.arguments import compounds, monomials, with_inverses
from evolve.formulas.regression.data import Data, log_magnitude
from evolve_evaluator.formula import Array, Call, Expr, parse
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.operators import WAVES
from evolve_evaluator.formula.syntax.tree import call, operators

HIGHEST_POWER = 4.5
"""Powers stop here, since a nearly constant factor to a high power can imitate most others."""
_FACTORS_PER_WAVE = 20_000
"""A wave has at most this many factors, shared equally among its arguments."""
_ANGLE_STEP = 0.4
"""From one scale of a wave to the next, a large value of c·u grows by this many radians."""
_MOST_ANGLES = 800
_MOST_MONOMIALS, _MOST_COMPOUNDS = 800, 500
_BINOMIAL_PREFERENCE = 4
"""A family of binomials offers this many times as many factors as another family."""


class _Family(NamedTuple):
    """A _Family is a function f, with how many constants c and arguments u to try in f(c·u)."""

    function: Expr
    scales: int
    """This many values of c are spread over the data. It is 0 for a wave: see `_scales`."""
    monomials: int
    """The function is applied to this many of the simplest monomials."""
    compounds: int
    """It is also applied to this many of the simplest compound arguments."""


_BINOMIALS = {parse("1 + u"): 10, parse("1 - u"): 20}
_EXPONENTIAL = parse("exp(u)")
_CURVES = (
    *("exp(u) - 1", "1 - exp(-u)", "1 + exp(u)", "1 + exp(-u)", "exp(u) + exp(-u)"),
    *("ln(u)", "ln(1 + u)", "tanh(u)", "tan(u)", "arctan(u)", "arcsin(u)"),
)
_FAMILIES = [
    *(_Family(function, scales, 400, 500) for function, scales in _BINOMIALS.items()),
    _Family(_EXPONENTIAL, 1, 800, 250),
    *(_Family(parse(text), 4, 200, 80) for text in _CURVES),
    *(_Family(call(op, "u"), 0, 240, 0) for op in WAVES),
]


class Factor(NamedTuple):
    """A Factor is f(c·u): a `function` of an `argument` that is multiplied by a `scale`."""

    function: Expr
    argument: Product
    values: Array
    """These are the values of the argument u, not of the whole factor."""
    scale: float

    @property
    def tree(self) -> Expr:
        """Return the factor as a formula."""
        return _substitute(self.function, call("*", self.scale, self.argument.tree))

    @property
    def is_binomial(self) -> bool:
        """Tell whether the factor is 1 + c·u or 1 - c·u."""
        return self.function in _BINOMIALS

    def allows(self, power: float) -> bool:
        """Tell whether the factor may be raised to `power`. An exponential may have any."""
        return abs(power) <= HIGHEST_POWER or self.function == _EXPONENTIAL

    def logarithm(self, stretch: float = 1.0) -> Array:
        """Return ln|f(c·u)| on every row, with c multiplied by `stretch`."""
        return log_magnitude(raw_values(self.function, {"u": stretch * self.scale * self.values}))


class _FamilyTable(NamedTuple):
    """A _FamilyTable holds the logarithms of all the factors of one family."""

    function: Expr
    arguments: Sequence[tuple[Product, Array]]
    scales: Array
    """It has a row of scales for each argument."""
    logarithms: Array
    """It has a weighted, normalized row for each argument and scale."""
    norms: Array
    """Each row of `logarithms` was divided by its entry here."""


class FactorLibrary:
    """A FactorLibrary holds factors, whose logarithms are computed once and then searched."""

    def __init__(self, data: Data, known: Array, allowed: Collection[str]) -> None:
        """Compute ln|f(c·u)| on the data for each factor whose operators are `allowed`.

        The orthonormal rows `known` span what the regression explains without any factor. That part
        is subtracted from each logarithm.
        """
        self._weights = data.log_weights.astype(np.float32)
        self._known = known.astype(np.float32)
        plain = _with_values(with_inverses(monomials(data.columns)), _MOST_MONOMIALS, data)
        compound = _with_values(compounds(data), _MOST_COMPOUNDS, data)
        self._tables = []
        for family in _FAMILIES:
            data.beat()
            # Binomials skip the inverses: 1 + 1/u differs from 1 + u only by a product of powers.
            offered = plain[::2] if family.function in _BINOMIALS else plain
            if operators(family.function) <= set(allowed):
                arguments = offered[: family.monomials] + compound[: family.compounds]
                self._tables.append(self._tabulate(family, arguments))

    def promising(self, residuals: Array, others: Array, count: int) -> Iterator[Factor]:
        """Yield the factors whose logarithms explain most of the `residuals`.

        What the orthonormal rows `others` could explain does not count. Different functions f look
        much alike until c is fitted, so the best `count` factors are yielded for each f, and more
        for 1 ± c·u.
        """
        probes = np.vstack([residuals, others]).T.astype(np.float32)
        for function, arguments, scales, logarithms, norms in self._tables:
            overlaps = (logarithms @ probes) ** 2
            gains = overlaps[:, 0] / np.maximum(1 - overlaps[:, 1:].sum(axis=1), 1e-4)
            if function != _EXPONENTIAL:
                # These factors would need a power above the highest.
                gains[overlaps[:, 0] > (HIGHEST_POWER * norms) ** 2] = 0.0
            gains = gains.reshape(scales.shape)
            offered = count * _BINOMIAL_PREFERENCE if function in _BINOMIALS else count
            for best in np.argsort(-gains.max(axis=1))[:offered]:
                argument, values = arguments[best]
                scale = scales[best, gains[best].argmax()]
                yield Factor(function, argument, values, float(scale))

    def _tabulate(
        self, family: _Family, arguments: Sequence[tuple[Product, Array]]
    ) -> _FamilyTable:
        """Compute a family's logarithms. One that is not finite or adds nothing becomes zero."""
        values = np.array([values for _, values in arguments])
        # An argument's range runs from the 5th to the 95th percentile of its magnitude.
        edge = len(self._weights) // 20
        low, high = np.sort(np.abs(values))[:, [edge, -1 - edge]].T[:, :, None]
        scales = _scales(family, np.maximum(low, 1e-6 * high), high)
        inner = (scales * high).astype(np.float32)[:, :, None]
        inner = inner * (values / high).astype(np.float32)[:, None]
        logs = np.log(np.abs(raw_values(family.function, {"u": inner}))).reshape(scales.size, -1)
        logs[~np.isfinite(logs.sum(axis=1))] = 0.0
        logs *= self._weights
        whole = np.einsum("ij,ij->i", logs, logs)
        logs -= (logs @ self._known.T) @ self._known
        novel = np.einsum("ij,ij->i", logs, logs)
        logs *= np.where(novel > 1e-9 * whole + 1e-12, 1 / np.sqrt(novel), 0.0)[:, None]
        return _FamilyTable(family.function, arguments, scales, logs, np.sqrt(novel))


def _with_values(products: Iterator[Product], most: int, data: Data) -> list[tuple[Product, Array]]:
    """Return the first `most` products, each with its values on the data."""
    return [
        (product, np.prod([data.values(x) ** e for x, e in product.powers.items()], axis=0))
        for product in itertools.islice(products, most)
    ]


def _scales(family: _Family, low: Array, high: Array) -> Array:
    """Return the values of c to try in f(c·u), in a row for each argument u.

    They are chosen so that f is curved, not flat or straight, over the range of u, which runs from
    `low` to `high`. For a sine or cosine they are evenly spaced frequencies.
    """
    if family.scales == 1:
        return np.asarray(1 / high)
    if family.scales == 0:
        count = min(_FACTORS_PER_WAVE // len(high), _MOST_ANGLES)
        return np.arange(1, 1 + count) * _ANGLE_STEP / high
    spread = np.linspace(0, 1, family.scales + 2)[1:-1]
    grid = (3 / low) ** spread * (0.1 / high) ** (1 - spread)
    # Where units agree, c is often exactly one.
    return np.hstack([grid, np.where((high > 1e-3) & (low < 1e3), 1.0, grid[:, :1])])


def _substitute(function: Expr, argument: Expr) -> Expr:
    """Return `function` with `argument` in place of `u`."""
    if isinstance(function, Call):
        return Call(function.op, tuple(_substitute(arg, argument) for arg in function.args))
    return argument if function == "u" else function
