"""Where an allocation goes wrong, in words that help to mend its formula."""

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


class Diagnostician:
    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._some = some = slice(_TARGETS_CORRELATED)
        totals = data.budgets.total_w.repeat(np.diff(data.budgets.offsets))
        self._equal_share = totals[some] / data.inputs["X1"][some]
        # Ranks, because features span many orders of magnitude.
        self._ranks = np.array([_standardize(_ranks(row[some])) for row in data.inputs.values()])

    def __call__(self, power: Array) -> dict[str, float | str]:
        gaps = np.sort(self._data.gaps(power))
        report: dict[str, float | str] = {
            "90th percentile gap": float(gaps[int(0.9 * (len(gaps) - 1))]),
            "worst gap": float(gaps[-1]),
        }
        excess = (power[self._some] - self._data.optimal_power[self._some]) / self._equal_share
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
    """The targets whose power costs most, some with too much and some with too little."""
    offsets, totals, floors = data.budgets
    counts, best = np.diff(offsets), data.optimal_power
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
    held, wanted = (each <= floors[scenario] * (1 + 1e-9) for each in (power, best))
    total = max(regret.sum(), 1e-300)
    return "\n".join(lines) + (
        f"\nPowers are in units of P/N. The optimum holds {wanted.mean():.0%} of targets at the "
        f"minimum, and this formula {held.mean():.0%}. Of its loss, "
        f"{regret[wanted & ~held].sum() / total:.0%} is from targets that should be at the minimum "
        f"and are not, and {regret[held & ~wanted].sum() / total:.0%} from the reverse."
    )


def level_laws(datasets: Sequence[Dataset]) -> str:
    """How closely the features that a scenario's targets share can tell its level."""
    level = np.log(np.concatenate([_levels(data) for data in datasets]))
    firsts = [{n: x[d.budgets.offsets[:-1]] for n, x in d.inputs.items()} for d in datasets]
    shared = {name: np.concatenate([each[name] for each in firsts]) for name in _SHARED_FEATURES}
    logs = {name: np.log(values) for name, values in shared.items() if values.min() > 0}

    def fit(names: tuple[str, ...]) -> tuple[float, str]:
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
    benefits = slopes(data.curves, data.optimal_power)[0]
    return np.asarray(np.maximum.reduceat(benefits, data.budgets.offsets[:-1]))


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values).astype(np.float64)


def _standardize(values: Array) -> Array:
    centred = values - values.mean()
    return np.asarray(centred / (np.linalg.norm(centred) or 1.0))
