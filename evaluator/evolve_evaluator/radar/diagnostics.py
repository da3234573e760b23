"""Diagnostics say where an allocation goes wrong, in words that help to mend its formula."""

import itertools
from collections.abc import Sequence

import numpy as np

from evolve_evaluator.files.text import short_number
from evolve_evaluator.formula import Array
from evolve_evaluator.radar.dataset import Dataset
from evolve_evaluator.radar.model import costs, slopes

_TARGETS_CORRELATED = 5000
_FEATURES_NAMED = 3
_WEAKEST_CORRELATION = 0.05
_WORST_TARGETS = 3
_SHARED_FEATURES = ("X1", "X10", "X11", "X12", "X14", "X15", "X16", "X18", "X19", "X20")
"""These features have one value for all targets of a scenario."""
_FLOOR_TOLERANCE = 1e-9
"""A power counts as being at the floor if it is no more than this fraction above it."""


class Diagnostician:
    """A Diagnostician reports an allocation's worst gaps, and which targets it funds wrongly."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._correlated = first = slice(_TARGETS_CORRELATED)
        totals = data.budgets.total_w.repeat(np.diff(data.budgets.offsets))
        self._equal_share = totals[first] / data.inputs["X1"][first]
        # Correlate with ranks, because features span many orders of magnitude.
        self._ranks = np.array([_standardize(_ranks(row[first])) for row in data.inputs.values()])

    def __call__(self, power: Array) -> dict[str, float | str]:
        """Return the 90th-percentile and the worst gap, and which targets get the wrong power.

        Those targets are described by the features that correlate most with the difference between
        `power` and the optimal power.
        """
        gaps = np.sort(self._data.gaps(power))
        report: dict[str, float | str] = {
            "90th percentile gap": float(gaps[int(0.9 * (len(gaps) - 1))]),
            "worst gap": float(gaps[-1]),
        }
        excess = (power - self._data.optimal_power)[self._correlated] / self._equal_share
        correlations = self._ranks @ _standardize(excess)
        names = list(self._data.inputs)
        strongest = [
            (names[i], correlations[i])
            for i in np.argsort(-np.abs(correlations), kind="stable")[:_FEATURES_NAMED]
            if abs(correlations[i]) >= _WEAKEST_CORRELATION
        ]
        for label, sign in (("over-funds", 1), ("under-funds", -1)):
            kinds = [f"high {name} (r = {r:+.2f})" for name, r in strongest if sign * r > 0]
            if kinds:
                report[label] = "targets with " + ", ".join(kinds)
        return report


def worst_targets(data: Dataset, power: Array, names: Sequence[str]) -> str:
    """Tabulate the over-funded and the under-funded targets that add most to the gap.

    Each row shows the features `names`. A closing note says how much of the loss comes from holding
    the wrong targets at the floor.
    """
    offsets, totals, floors = data.budgets
    counts = np.diff(offsets)
    best = data.optimal_power
    scenario = np.repeat(np.arange(len(counts)), counts)
    # At the optimum a watt is worth the same everywhere, so a target is charged for what it takes.
    price = _levels(data)[scenario]
    regret = costs(data.curves, power) - costs(data.curves, best) + price * (power - best)
    regret /= data.optimum[scenario]
    equal = (totals / counts)[scenario]
    lines = [", ".join([*names, "(power given)", "(power wanted)", "(level)"])]
    for side in (power > best, power < best):
        for i in np.argsort(-regret * side)[:_WORST_TARGETS]:
            row = [
                *(data.inputs[name][i] for name in names),
                power[i] / equal[i],
                best[i] / equal[i],
                price[i],
            ]
            lines.append(", ".join(map(short_number, row)))
    floor = floors[scenario] * (1 + _FLOOR_TOLERANCE)
    held, wanted = power <= floor, best <= floor
    total = max(regret.sum(), 1e-300)  # An optimal allocation has no regret to divide by.
    return "\n".join(lines) + (
        f"\nPowers are in units of P/N. The optimum holds {wanted.mean():.0%} of targets at the "
        f"minimum, and this formula {held.mean():.0%}. Of its loss, "
        f"{regret[wanted & ~held].sum() / total:.0%} is from targets that should be at the minimum "
        f"and are not, and {regret[held & ~wanted].sum() / total:.0%} from the reverse."
    )


def level_laws(datasets: Sequence[Dataset]) -> str:
    """Return a text for the prompt with power laws that predict the optimum's marginal benefit.

    At the optimum, one more watt gains the same for all targets above the floor. That gain is
    called the level. It is fitted as a product of powers of one, two and three features, chosen
    from those that are equal for all targets of a scenario.
    """
    level = np.log(np.concatenate([_levels(data) for data in datasets]))
    # Each scenario's first target stands for all of them.
    shared = {
        name: np.concatenate([data.inputs[name][data.budgets.offsets[:-1]] for data in datasets])
        for name in _SHARED_FEATURES
    }
    logs = {name: np.log(values) for name, values in shared.items() if values.min() > 0}

    def fit(names: tuple[str, ...]) -> tuple[float, str]:
        """Fit a power law in these features, and return its error in ln(level) and its text."""
        matrix = np.column_stack([np.ones_like(level), *(logs[name] for name in names)])
        weights = np.linalg.lstsq(matrix, level)[0]
        powers = "*".join(f"{n}**{w:.2f}" for n, w in zip(names, weights[1:], strict=True))
        return float((matrix @ weights - level).std()), f"{np.exp(weights[0]):.2g}*{powers}"

    fits = [min(map(fit, itertools.combinations(logs, count))) for count in (1, 2, 3)]
    return (
        "At the optimum, all targets above the minimum have one marginal benefit: the level. The "
        "closest power laws for it are " + "; ".join(f"{law} (±{e:.0%})" for e, law in fits) + "."
    )


def _levels(data: Dataset) -> Array:
    """Return each scenario's level: its highest marginal benefit at the optimum, in m/W."""
    benefits = slopes(data.curves, data.optimal_power)[0]
    return np.asarray(np.maximum.reduceat(benefits, data.budgets.offsets[:-1]))


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values).astype(np.float64)


def _standardize(values: Array) -> Array:
    """Centre the values and scale them to unit length, so that a dot product is a correlation."""
    centred = values - values.mean()
    return np.asarray(centred / (np.linalg.norm(centred) or 1.0))
