"""A large stock of factors f(c·u), for simple functions f and arguments u of a few columns."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolve.formulas.regression.arguments import both_ways, compounds, monomials
from evolve.formulas.regression.data import Data, log_magnitude
from evolve_evaluator.formula import Array, Call, Expr, parse
from evolve_evaluator.formula.algebra.factoring import Product
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.formula.syntax.operators import WAVES
from evolve_evaluator.formula.syntax.tree import call, operators

HIGHEST_POWER = 4.5
"""To a high power, a nearly constant factor can imitate most others."""
_WAVE_STOCK, _ANGLE_STEP, _MOST_ANGLES = 20_000, 0.4, 800


class _Family(NamedTuple):
    function: Expr
    scales: int
    """How many values of c are in stock. Waves share `_WAVE_STOCK` among their arguments."""
    monomials: int
    compounds: int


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
    function: Expr
    argument: Product
    values: Array
    """Of the argument."""
    scale: float

    @property
    def tree(self) -> Expr:
        return _filled(self.function, call("*", self.scale, self.argument.tree))

    @property
    def is_binomial(self) -> bool:
        return self.function in _BINOMIALS

    def allows(self, power: float) -> bool:
        return abs(power) <= HIGHEST_POWER or self.function == _EXPONENTIAL

    def logarithm(self, stretch: float = 1.0) -> Array:
        return log_magnitude(raw_values(self.function, {"u": stretch * self.scale * self.values}))


class _Shelf(NamedTuple):
    """One family, with a row of scales for each argument, and a logarithm for each scale."""

    function: Expr
    arguments: Sequence[tuple[Product, Array]]
    scales: Array
    logarithms: Array
    norms: Array
    """By which they were divided."""


class Stock:
    def __init__(self, data: Data, known: Array, allowed: Collection[str]) -> None:
        """Of each logarithm, it keeps the part that the orthonormal rows `known` do not span."""
        self._weights, self._known = data.log_weights.astype(np.float32), known.astype(np.float32)
        plain = _valued(both_ways(monomials(data.columns)), 800, data)
        compound = _valued(compounds(data), 500, data)
        self._shelves = []
        for family in _FAMILIES:
            data.beat()
            # 1 + 1/u is the same as 1 + u, but for a product of powers.
            offered = plain[::2] if family.function in _BINOMIALS else plain
            if operators(family.function) <= set(allowed):
                arguments = offered[: family.monomials] + compound[: family.compounds]
                self._shelves.append(self._shelf(family, arguments))

    def promising(self, residuals: Array, others: Array, count: int) -> Iterator[Factor]:
        """Those that explain most of the `residuals`, beyond the orthonormal rows `others`.

        Curves of several families are much alike until their scales are fitted, so each family
        gives its own `count`, and the binomials give more.
        """
        probes = np.vstack([residuals, others]).T.astype(np.float32)
        for function, arguments, scales, logarithms, norms in self._shelves:
            overlaps = (logarithms @ probes) ** 2
            gains = overlaps[:, 0] / np.maximum(1 - overlaps[:, 1:].sum(axis=1), 1e-4)
            if function != _EXPONENTIAL:
                gains[overlaps[:, 0] > (HIGHEST_POWER * norms) ** 2] = 0.0
            gains = gains.reshape(scales.shape)
            share = count * (4 if function in _BINOMIALS else 1)
            for best in np.argsort(-gains.max(axis=1))[:share]:
                (argument, values), scale = arguments[best], scales[best, gains[best].argmax()]
                yield Factor(function, argument, values, float(scale))

    def _shelf(self, family: _Family, arguments: Sequence[tuple[Product, Array]]) -> _Shelf:
        values, edge = np.array([values for _, values in arguments]), len(self._weights) // 20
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
        return _Shelf(family.function, arguments, scales, logs, np.sqrt(novel))


def _valued(products: Iterator[Product], most: int, data: Data) -> list[tuple[Product, Array]]:
    return [
        (product, np.prod([data.values(x) ** e for x, e in product.powers.items()], axis=0))
        for product in itertools.islice(products, most)
    ]


def _scales(family: _Family, low: Array, high: Array) -> Array:
    """For each argument, values of c that bring the function's bend among the data."""
    if family.scales == 1:
        return np.asarray(1 / high)
    if not family.scales:
        return np.arange(1, 1 + min(_WAVE_STOCK // len(high), _MOST_ANGLES)) * _ANGLE_STEP / high
    spread = np.linspace(0, 1, family.scales + 2)[1:-1]
    grid = (3 / low) ** spread * (0.1 / high) ** (1 - spread)
    # Where units agree, c is often exactly one.
    return np.hstack([grid, np.where((high > 1e-3) & (low < 1e3), 1.0, grid[:, :1])])


def _filled(function: Expr, argument: Expr) -> Expr:
    if isinstance(function, Call):
        return Call(function.op, tuple(_filled(arg, argument) for arg in function.args))
    return argument if function == "u" else function
