"""The table problem: predict a column, with the normalised mean squared error as the loss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import Array, Formula, to_text
from evolve_evaluator.formula.evidence import Evidence
from evolve_evaluator.formula.operators import OPERATORS
from evolve_evaluator.formula.simplify import simplify
from evolve_evaluator.formula.tree import call
from evolve_evaluator.formula.values import evaluate
from evolve_evaluator.problem import Split
from evolve_evaluator.table.loading import Table, load_table, load_test_table
from evolve_evaluator.table.overview import overview, table_text
from evolve_evaluator.table.precision import rounding_loss
from evolve_evaluator.table.settings import TableSettings

_SCREENING_ROWS = 256
_FITTING_ROWS = 2048
_DOMAIN_ROWS = 10_000
_LINEAR_SEEDS = 8
_WORST_ROWS = 5


@dataclass(frozen=True)
class Rows:
    """Some rows of a table, and the problem's `Sample`."""

    inputs: dict[str, Array]
    target: Array
    variance: float
    least_squares = True

    def loss(self, values: Array) -> float:
        errors = values - self.target
        return float(errors @ errors) / (len(errors) * self.variance)

    def linearize(self, values: Array, directions: Array) -> tuple[Array, Array]:
        scale = 1 / math.sqrt(len(values) * self.variance)
        return scale * (values - self.target), scale * directions

    def first(self, count: int) -> "Rows":
        inputs = {name: values[:count] for name, values in self.inputs.items()}
        return Rows(inputs, self.target[:count], self.variance)


class TableProblem:
    expertise = "finding the laws behind data"
    operators = tuple(OPERATORS)

    def __init__(self, settings: TableSettings) -> None:
        if not (settings.file and settings.target):
            raise InputError("The table problem needs table.file and table.target.")
        table = load_table(Path(settings.file), settings.target)
        count, variance = len(table.target), float(table.target.var())
        if not 0 < variance < math.inf:
            raise InputError(
                f"{settings.file}: {settings.target} is too large or too small. Rescale it."
            )
        order = np.random.default_rng(settings.data_seed).permutation(count)
        training, generalization, test = np.split(order, [round(0.6 * count), round(0.8 * count)])
        self._rows = {
            Split.TRAINING: _take(table, training, variance),
            Split.GENERALIZATION: _take(table, generalization, variance),
            Split.TEST: _take(table, test, variance),
        }
        self._rows[Split.SCREENING] = self._rows[Split.TRAINING].first(_SCREENING_ROWS)
        self.notices = table.notices
        if settings.test_file:
            other = load_test_table(Path(settings.test_file), settings.target, table.titles)
            self._rows[Split.TEST] = _take(other, np.arange(len(other.target)), variance)
            self.notices += other.notices

        self.variables = {name: f'the column "{title}"' for name, title in table.titles.items()}
        self.judged_inputs = _take(table, order[: len(order) - len(test)], variance).inputs
        self.domains = {n: (float(x.min()), float(x.max())) for n, x in self.judged_inputs.items()}
        self.domain_points = _with_extremes(self.judged_inputs, _DOMAIN_ROWS)
        fitted = self.sample(Split.TRAINING)
        exact = rounding_loss(fitted.inputs, fitted.target, fitted.variance)
        # Only enough to break ties: any real price would favour an approximation over an exact law.
        self.gamma = float(f"{min(exact / 10, 1e-12):.0e}")
        self.evidence = Evidence(len(fitted.target), exact, self.gamma)
        self.min_gain = self.evidence.min_gain
        self.seeds = _straight_lines(self._rows[Split.TRAINING])
        self.baselines = {"mean": self.seeds[-1]}
        self.description = (
            f'Predict the column "{settings.target}" of a table from its other columns. The loss '
            f"is the mean squared error divided by that column's variance, about {variance:.3g}. "
            f"L1 is on {len(training):,} rows, and L2 on {len(generalization):,} others. "
            f"{settings.describe}"
        )

    def loss(self, formula: Formula, split: Split) -> float:
        rows = self._rows[split]
        return rows.loss(evaluate(formula.tree, rows.inputs, len(rows.target)))

    def sample(self, split: Split) -> Rows:
        return self._rows[split].first(_FITTING_ROWS)

    def overview(self) -> str:
        rows = self.sample(Split.TRAINING)
        return overview(rows.inputs, rows.target)

    def worst_cases(self, formula: Formula, names: Sequence[str]) -> str:
        rows = self.sample(Split.TRAINING)
        values = evaluate(formula.tree, rows.inputs, len(rows.target))
        errors = values - rows.target
        columns = {name: values for name, values in rows.inputs.items() if name in names}
        columns |= {"(given)": values, "(wanted)": rows.target}
        worst = table_text(columns, np.argsort(-np.abs(errors))[:_WORST_ROWS])
        size = f"Over all rows, the root mean square error is {np.sqrt(np.mean(errors**2)):.3g}."
        if rows.target.min() > 0 or rows.target.max() < 0:
            size += f" The median error is {np.median(np.abs(errors / rows.target)):.2%}."
        return f"{worst}\n{size}"

    def diagnose(self, formula: Formula) -> dict[str, float | str]:
        rows = self.sample(Split.TRAINING)
        errors = evaluate(formula.tree, rows.inputs, len(rows.target)) - rows.target
        name = max(rows.inputs, key=lambda name: np.ptp(_by_thirds(errors, rows.inputs[name])))
        low, middle, high = _by_thirds(errors, rows.inputs[name])
        return {
            "largest error": f"{np.abs(errors).max():.3g}",
            f"mean error at low, middle and high {name}": f"{low:+.2g}, {middle:+.2g}, {high:+.2g}",
        }


def _take(table: Table, rows: NDArray[np.int64], overall_variance: float) -> Rows:
    target = table.target[rows]
    varies = target.min() < target.max()
    inputs = {name: values[rows] for name, values in table.inputs.items()}
    return Rows(inputs, target, float(target.var()) if varies else overall_variance)


def _with_extremes(inputs: dict[str, Array], count: int) -> dict[str, Array]:
    """The first rows, and those in which a column is lowest or highest."""
    extremes = [row for values in inputs.values() for row in (values.argmin(), values.argmax())]
    rows = np.union1d(np.arange(min(count, len(next(iter(inputs.values()))))), extremes)
    return {name: values[rows] for name, values in inputs.items()}


def _by_thirds(errors: Array, values: Array) -> list[float]:
    return [float(part.mean()) for part in np.array_split(errors[values.argsort(kind="stable")], 3)]


def _straight_lines(rows: Rows) -> list[str]:
    """The least-squares lines through the columns that explain most, best first; then the mean."""
    mean, lines = float(rows.target.mean()), []
    for name, values in rows.inputs.items():
        centred = values - values.mean()
        if 0 < (spread := float(centred @ centred)) < math.inf:
            slope = float(centred @ rows.target) / spread
            digits = max(_digits(values), _digits(rows.target))
            offset = mean - slope * float(values.mean())
            offset *= abs(offset) > 1e-12 * abs(mean)  # Less is rounding noise.
            numbers = (float(f"{n:.{digits}g}") + 0.0 for n in (slope, offset))
            line = call("+", call("*", next(numbers), name), next(numbers))
            lines.append((-slope * slope * spread, to_text(simplify(line))))
    return [text for _, text in sorted(lines)[:_LINEAR_SEEDS]] + [
        f"{mean:.{_digits(rows.target)}g}"
    ]


def _digits(values: Array) -> int:
    """Enough to tell the values apart, also if they vary little around a large mean."""
    return 5 + int(np.log10(1 + min(1e12, abs(values.mean()) / (values.std() or 1))))
