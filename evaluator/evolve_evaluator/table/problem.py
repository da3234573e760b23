"""The table problem: predict one column from the others."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from evolve_evaluator.errors import FormulaError, InputError, suggestion
from evolve_evaluator.formula import Array, Formula, parse, to_text
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.fitting.evidence import Evidence
from evolve_evaluator.formula.numeric.values import evaluate
from evolve_evaluator.formula.syntax.operators import OPERATORS
from evolve_evaluator.formula.syntax.parsing import FUNCTION_ALIASES, SYMBOLS
from evolve_evaluator.formula.syntax.tree import call, constants
from evolve_evaluator.problem import Split
from evolve_evaluator.table.loading import load_table, load_test_table
from evolve_evaluator.table.overview import overview, table_text
from evolve_evaluator.table.precision import rounding_loss
from evolve_evaluator.table.rows import Rows, rows_of
from evolve_evaluator.table.settings import TableSettings

_SCREENING_ROWS = 256
_FITTING_ROWS = 2048
_DOMAIN_ROWS = 10_000
_FEWEST_TO_SPLIT = 10
_LINEAR_SEEDS = 8
_WORST_ROWS = 5
_MANY_DECADES = 1000.0
_ARITHMETIC = ("+", "-", "*", "/")
_LOSSES = {
    "squared": "the mean squared error divided by that column's variance, about {:.3g}",
    "relative": "the mean square of the error divided by the target",
    "absolute": "the mean absolute error divided by that of a constant, about {:.3g}",
}


class TableProblem:
    expertise = "finding the laws behind data"

    def __init__(self, settings: TableSettings) -> None:
        if not (settings.file and settings.target):
            raise InputError("The table problem needs table.file and table.target.")
        self._settings, self.operators = settings, _operators(settings.operators)
        self._table = table = load_table(Path(settings.file), settings)
        self.columns, self.notices = table.columns, table.notices + self._advice()
        self.variables = {name: column.meaning for name, column in table.columns.items()}
        self.guesses = settings.guesses
        self._split()
        self.domains = {n: (float(x.min()), float(x.max())) for n, x in self.judged_inputs.items()}
        self.domain_points = _with_extremes(self.judged_inputs, _DOMAIN_ROWS)

        fitted, training = self.sample(Split.TRAINING), self._rows[Split.TRAINING]
        exact = rounding_loss(fitted)
        # Only enough to break ties: any real price would favour an approximation over an exact law.
        self.gamma = float(f"{min(exact / 10, 1e-12):.0e}")
        # A mean of absolute errors tells twice as much, for each per cent that it falls.
        self.evidence = Evidence(len(fitted.target) * (2 - fitted.least_squares), exact, self.gamma)
        self.min_gain = self.evidence.min_gain
        self.seeds = _straight_lines(training)
        self.baselines = {"mean": self.seeds[-1]}
        weighted = " Rows are weighted." * (table.weights is not None)
        self.description = (
            f'Predict the column "{settings.target}" of a table from its other columns. The loss '
            f"is {_LOSSES[settings.loss].format(training.scale)}.{weighted} "
            f"L1 is on {len(training.target):,} rows, and L2 on {self._others}. {settings.describe}"
        )

    def _split(self) -> None:
        settings, table, count = self._settings, self._table, len(self._table.target)
        scale = rows_of(table, np.arange(count), settings.loss).scale
        if not 0 < scale < math.inf:
            raise InputError(
                f"{settings.file}: {settings.target} is too large or too small. Rescale it."
            )
        order = np.random.default_rng(settings.data_seed).permutation(count)
        if count >= _FEWEST_TO_SPLIT:
            parts = np.split(order, [round(0.6 * count), round(0.8 * count)])
            order, self._others = order[: round(0.8 * count)], f"{len(parts[1]):,} others"
        else:
            parts, self._others = [order, order], "the same"
            self._guard_few_rows(count)
        splits = (Split.TRAINING, Split.GENERALIZATION, Split.TEST)
        self._rows = {
            split: rows_of(table, part, settings.loss, scale)
            for split, part in zip(splits, parts, strict=False)
        }
        self._rows[Split.SCREENING] = self._rows[Split.TRAINING].first(_SCREENING_ROWS)
        self.judged_inputs = {name: values[order] for name, values in table.inputs.items()}
        if settings.test_file:
            other = load_test_table(Path(settings.test_file), settings, table.columns)
            everything = np.arange(len(other.target))
            self._rows[Split.TEST] = rows_of(other, everything, settings.loss, scale)
            self.notices += other.notices

    def _guard_few_rows(self, count: int) -> None:
        """With as many numbers as rows, any formula passes through the points."""
        most = (count - 1) // 2
        self.vetting = f"There are only {count} rows, so a formula may hold at most {most} numbers."

        def vet(formula: Formula, train_loss: float) -> None:
            if len(constants(formula.tree)) > most:
                raise FormulaError(f"it has more than the {most} numbers that {count} rows support")

        self.vet = vet
        if not self._settings.test_file:
            self.notices.append(
                f"{count} rows are too few for a separate test, so all figures are from the rows "
                f"that are fitted. A formula may hold at most {most} numbers."
            )

    def _advice(self) -> list[str]:
        target, settings = self._table.target, self._settings
        low, high = np.quantile(np.abs(target), [0.05, 0.95])
        one_sign = target.min() > 0 or target.max() < 0
        if (
            settings.loss != "squared"
            or settings.sigma
            or not one_sign
            or high < _MANY_DECADES * low
        ):
            return []
        return [
            f"{settings.target} spans {math.log10(high / low):.0f} decades, so only its largest "
            "values count. To fit all rows alike: --loss relative"
        ]

    def loss(self, formula: Formula, split: Split) -> float:
        if (rows := self._rows.get(split)) is None:
            raise FormulaError("there are no test rows")
        return rows.loss(evaluate(formula.tree, rows.inputs, len(rows.target)))

    def sample(self, split: Split) -> Rows:
        return self._rows[split].first(_FITTING_ROWS)

    @property
    def reported_rows(self) -> Rows:
        """The test rows, if there are any."""
        return self._rows.get(Split.TEST, self._rows[Split.TRAINING])

    def test_figures(self, text: str) -> dict[str, float | None]:
        """In the target's own units. Error bars are few, so χ² takes all rows of the table."""
        rows, table, tree = self.reported_rows, self._table, parse(text, self.variables)
        try:
            squares = np.mean((evaluate(tree, rows.inputs, len(rows.target)) - rows.target) ** 2)
            figures = {"r_squared": 1 - squares / rows.target.var(), "rms_error": np.sqrt(squares)}
            if table.has_error_bars and table.weights is not None:
                pulls = table.weights * (
                    evaluate(tree, table.inputs, len(table.target)) - table.target
                )
                figures["reduced_chi_squared"] = (
                    pulls @ pulls / max(1, len(pulls) - len(constants(tree)))
                )
        except FormulaError:
            return {}
        return {name: float(x) if np.isfinite(x) else None for name, x in figures.items()}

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


def _operators(asked: Sequence[str]) -> tuple[str, ...]:
    """Arithmetic is always there, and powers too unless some arithmetic is listed without them."""
    names = {(SYMBOLS | FUNCTION_ALIASES).get(name.lower(), name.lower()) for name in asked}
    for name in sorted(names - OPERATORS.keys()):
        raise InputError(f"There is no operator {name}; {suggestion(name, OPERATORS)}")
    names |= {*_ARITHMETIC} if names & {*_ARITHMETIC} else {*_ARITHMETIC, "pow"}
    return tuple(name for name in OPERATORS if name in names or not asked)


def _with_extremes(inputs: dict[str, Array], count: int) -> dict[str, Array]:
    """The first rows, and those in which a column is lowest or highest."""
    extremes = [row for values in inputs.values() for row in (values.argmin(), values.argmax())]
    rows = np.union1d(np.arange(min(count, len(next(iter(inputs.values()))))), extremes)
    return {name: values[rows] for name, values in inputs.items()}


def _by_thirds(errors: Array, values: Array) -> list[float]:
    return [float(part.mean()) for part in np.array_split(errors[values.argsort(kind="stable")], 3)]


def _straight_lines(rows: Rows) -> list[str]:
    """The least-squares lines through the columns that explain most, best first; then the mean."""
    mean, shares, lines = float(np.average(rows.target, weights=rows.shares)), rows.shares, []
    for name, values in rows.inputs.items():
        middle = float(np.average(values, weights=shares))
        centred = values - middle
        weighted = centred if shares is None else shares * centred
        if 0 < (spread := float(weighted @ centred)) < math.inf:
            slope = float(weighted @ rows.target) / spread
            digits = max(_digits(values), _digits(rows.target))
            offset = mean - slope * middle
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
