"""Where an allocation goes wrong, in words that help to mend its formula."""

import numpy as np

from evolve_evaluator.formula import Array
from evolve_evaluator.radar.dataset import Dataset

_TARGETS_CORRELATED = 5000
_FEATURES_NAMED = 3
_WEAKEST_CORRELATION = 0.05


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


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values).astype(np.float64)


def _standardize(values: Array) -> Array:
    centred = values - values.mean()
    return np.asarray(centred / (np.linalg.norm(centred) or 1.0))
