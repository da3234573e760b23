"""This module defines the table problem: to predict one column from the others."""

import math
from collections.abc import Mapping, Sequence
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
from evolve_evaluator.problem import FullProblem, Split
from evolve_evaluator.table.loading import load_table, load_test_table
from evolve_evaluator.table.overview import overview, table_text
from evolve_evaluator.table.precision import rounding_loss
from evolve_evaluator.table.rows import Rows, rows_of
from evolve_evaluator.table.settings import TableSettings

_SCREENING_ROWS = 256
_FITTING_ROWS = 2048
_DOMAIN_ROWS = 10_000
_FEWEST_TO_SPLIT = 10
_TRAINING_END, _GENERALIZATION_END = 0.6, 0.8
"""The shuffled rows are cut at these shares into training, generalization and test rows."""
_LINEAR_SEEDS = 8
_WORST_ROWS = 5
_MANY_DECADES = 1000.0
"""The relative loss is advised if the target's large values are this many times its small ones."""
_ARITHMETIC = ("+", "-", "*", "/")
_LOSSES = {
    "squared": "the mean squared error divided by that column's variance, about {:.3g}",
    "relative": "the mean square of the error divided by the target",
    "absolute": "the mean absolute error divided by that of a constant, about {:.3g}",
}


class TableProblem(FullProblem):
    """A TableProblem scores formulas by how well they predict one column of a user's table.

    It reads the file, splits the rows, and provides the members that `Problem` describes.
    """

    notices: list[str]
    expertise = "finding the laws behind data"

    def __init__(self, settings: TableSettings) -> None:
        if not (settings.file and settings.target):
            raise InputError("The table problem needs table.file and table.target.")
        self._settings = settings
        self.operators = _operators(settings.operators)
        self._table = table = load_table(Path(settings.file), settings)
        self.columns = table.columns
        self.notices = table.notices + self._loss_advice()
        self.variables = {name: column.meaning for name, column in table.columns.items()}
        self.guesses = settings.guesses
        self._split_rows()
        self.domains = {n: (float(x.min()), float(x.max())) for n, x in self.judged_inputs.items()}
        self.domain_points = _with_extremes(self.judged_inputs, _DOMAIN_ROWS)

        training = self._rows[Split.TRAINING]
        fitted = self.sample(Split.TRAINING)
        exact = rounding_loss(fitted)
        # The loss added per node is tiny, and only breaks ties. A larger penalty would favour a
        # short approximation over an exact law.
        self.gamma = float(f"{min(exact / 10, 1e-12):.0e}")
        effective_rows = len(fitted.target)
        if not fitted.least_squares:
            # A 1% fall in the absolute loss is as strong evidence as a 2% fall in the squared loss.
            effective_rows *= 2
        self.evidence = Evidence(effective_rows, exact, self.gamma)
        self.min_gain = self.evidence.min_gain
        self.seeds = _straight_lines(training)
        self.baselines = {"mean": self.seeds[-1]}
        weighted = "" if table.weights is None else " Rows are weighted."
        self.description = (
            f'Predict the column "{settings.target}" of a table from its other columns. The loss '
            f"is {_LOSSES[settings.loss].format(training.scale)}.{weighted} "
            f"L1 is on {len(training.target):,} rows, and L2 on {self._generalization_text}. "
            f"{settings.describe}"
        )

    def _split_rows(self) -> None:
        """Shuffle the rows and deal them out to the splits. A tiny table is not split."""
        settings, table = self._settings, self._table
        count = len(table.target)
        scale = rows_of(table, np.arange(count), settings.loss).scale
        if not 0 < scale < math.inf:
            raise InputError(
                f"{settings.file}: {settings.target} is too large or too small. Rescale it."
            )
        order = np.random.default_rng(settings.data_seed).permutation(count)
        if count >= _FEWEST_TO_SPLIT:
            test_start = round(_GENERALIZATION_END * count)
            parts = np.split(order, [round(_TRAINING_END * count), test_start])
            judged = order[:test_start]
            self._generalization_text = f"{len(parts[1]):,} others"
        else:
            parts = [order, order]
            judged = order
            self._generalization_text = "the same"
            self._guard_few_rows(count)
        splits = (Split.TRAINING, Split.GENERALIZATION, Split.TEST)
        self._rows = {
            split: rows_of(table, part, settings.loss, scale)
            for split, part in zip(splits, parts, strict=False)
        }
        self._rows[Split.SCREENING] = self._rows[Split.TRAINING].first(_SCREENING_ROWS)
        self.judged_inputs = {name: values[judged] for name, values in table.inputs.items()}
        if settings.test_file:
            other = load_test_table(Path(settings.test_file), settings, table.columns)
            everything = np.arange(len(other.target))
            self._rows[Split.TEST] = rows_of(other, everything, settings.loss, scale)
            self.notices += other.notices

    def _guard_few_rows(self, count: int) -> None:
        """Make `vet` refuse formulas with too many constants for a table of only `count` rows.

        A formula with as many constants as there are rows could fit any data, so it must have fewer
        than half as many.
        """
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

    def _loss_advice(self) -> list[str]:
        """Return a notice that advises the relative loss, if the target spans many decades."""
        target, settings = self._table.target, self._settings
        low, high = np.quantile(np.abs(target), [0.05, 0.95])
        one_sign = target.min() > 0 or target.max() < 0
        if settings.loss != "squared" or settings.sigma:
            return []
        if not one_sign or high < _MANY_DECADES * low:
            return []
        return [
            f"{settings.target} spans {math.log10(high / low):.0f} decades, so only its largest "
            "values count. To fit all rows alike: --loss relative"
        ]

    def loss(self, formula: Formula, split: Split) -> float:
        """Return the formula's loss on all the rows of a split."""
        if (rows := self._rows.get(split)) is None:
            raise FormulaError("there are no test rows")
        return rows.loss(evaluate(formula.tree, rows.inputs, len(rows.target)))

    def sample(self, split: Split) -> Rows:
        """Return the first rows of a split, on which constants are fitted."""
        return self._rows[split].first(_FITTING_ROWS)

    @property
    def reported_rows(self) -> Rows:
        """Return the test rows, or the training rows if there are none."""
        return self._rows.get(Split.TEST, self._rows[Split.TRAINING])

    def test_figures(self, text: str) -> dict[str, float | None]:
        """Return a formula's R², its RMS error in the target's units, and its reduced χ².

        R² and the RMS error are computed on the `reported_rows`. χ² is given only if the table has
        error bars, and is computed on all rows, since such tables tend to be small. A formula that
        cannot be evaluated has no figures.
        """
        rows, table = self.reported_rows, self._table
        tree = parse(text, self.variables)
        try:
            squares = np.mean((evaluate(tree, rows.inputs, len(rows.target)) - rows.target) ** 2)
            figures = {"r_squared": 1 - squares / rows.target.var(), "rms_error": np.sqrt(squares)}
            if table.has_error_bars and table.weights is not None:
                values = evaluate(tree, table.inputs, len(table.target))
                pulls = table.weights * (values - table.target)
                degrees_of_freedom = max(1, len(pulls) - len(constants(tree)))
                figures["reduced_chi_squared"] = pulls @ pulls / degrees_of_freedom
        except FormulaError:
            return {}
        return {name: float(x) if np.isfinite(x) else None for name, x in figures.items()}

    def overview(self) -> str:
        """Describe the training data in brief, for the prompt."""
        rows = self.sample(Split.TRAINING)
        return overview(rows.inputs, rows.target)

    def worst_cases(self, formula: Formula, names: Sequence[str]) -> str:
        """Describe the training rows with the largest errors, showing the variables `names`."""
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
        """Return the formula's largest training error, and the strongest trend in its errors.

        The trend is the mean error at low, middle and high values of one variable: the variable for
        which those three means differ most.
        """
        rows = self.sample(Split.TRAINING)
        errors = evaluate(formula.tree, rows.inputs, len(rows.target)) - rows.target
        name = max(
            rows.inputs, key=lambda name: np.ptp(_means_by_thirds(errors, rows.inputs[name]))
        )
        low, middle, high = _means_by_thirds(errors, rows.inputs[name])
        return {
            "largest error": f"{np.abs(errors).max():.3g}",
            f"mean error at low, middle and high {name}": f"{low:+.2g}, {middle:+.2g}, {high:+.2g}",
        }


def _operators(asked: Sequence[str]) -> tuple[str, ...]:
    """Return the operators that a formula may use, given the user's list. An empty list means all.

    Basic arithmetic is always allowed. Powers are allowed too, unless the list names an arithmetic
    operator and leaves powers out: `exp` allows powers, while `+, *, exp` does not.
    """
    if not asked:
        return tuple(OPERATORS)
    names = {(SYMBOLS | FUNCTION_ALIASES).get(name.lower(), name.lower()) for name in asked}
    if unknown := names - OPERATORS.keys():
        name = min(unknown)
        raise InputError(f"There is no operator {name}; {suggestion(name, OPERATORS)}")
    if names.isdisjoint(_ARITHMETIC):
        names.add("pow")
    names.update(_ARITHMETIC)
    return tuple(name for name in OPERATORS if name in names)


def _with_extremes(inputs: Mapping[str, Array], count: int) -> dict[str, Array]:
    """Return the first `count` rows, and those in which a column is lowest or highest."""
    extremes = [row for values in inputs.values() for row in (values.argmin(), values.argmax())]
    rows = np.union1d(np.arange(min(count, len(next(iter(inputs.values()))))), extremes)
    return {name: values[rows] for name, values in inputs.items()}


def _means_by_thirds(errors: Array, values: Array) -> list[float]:
    """Return the mean error in the lowest, the middle and the highest third of `values`."""
    return [float(part.mean()) for part in np.array_split(errors[values.argsort(kind="stable")], 3)]


def _straight_lines(rows: Rows) -> list[str]:
    """Return seed formulas: straight lines a*x + b, followed by the target's mean as a constant.

    Each line is a least-squares fit of the target to one input. Only the best few are returned,
    best first.
    """
    weights = rows.squared_weights
    mean = float(np.average(rows.target, weights=weights))
    lines = []
    for name, values in rows.inputs.items():
        middle = float(np.average(values, weights=weights))
        centred = values - middle
        weighted = centred if weights is None else weights * centred
        if 0 < (spread := float(weighted @ centred)) < math.inf:
            slope = float(weighted @ rows.target) / spread
            digits = max(_digits_needed(values), _digits_needed(rows.target))
            offset = mean - slope * middle
            if abs(offset) <= 1e-12 * abs(mean):
                offset = 0.0  # It is only rounding noise.
            # Adding zero turns -0.0 into 0.0.
            factor, constant = (float(f"{n:.{digits}g}") + 0.0 for n in (slope, offset))
            line = call("+", call("*", factor, name), constant)
            explained = slope * slope * spread
            lines.append((-explained, to_text(simplify(line))))
    best_lines = [text for _, text in sorted(lines)[:_LINEAR_SEEDS]]
    return [*best_lines, f"{mean:.{_digits_needed(rows.target)}g}"]


def _digits_needed(values: Array) -> int:
    """Return enough digits to tell the values apart, even if they vary little around a mean."""
    return 5 + int(np.log10(1 + min(1e12, abs(values.mean()) / (values.std() or 1))))
