"""The estimator keeps what it has learnt as plain data, and needs neither its run nor its table."""

import contextlib
import logging
import numbers
import os
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import sympy
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from evolve.config.loading import with_overrides
from evolve.config.overrides import Options
from evolve.config.schema import Config
from evolve.estimator.arrays import varying_columns, write_table
from evolve.export.latex import to_latex
from evolve.export.symbolic import to_sympy
from evolve.lifecycle.launch import Observer, start_run
from evolve.results.reading import read_run
from evolve.store import folders
from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import Array, Expr, parse, to_text
from evolve_evaluator.formula.algebra.plain_numbers import spelled
from evolve_evaluator.formula.numeric.values import raw_values
from evolve_evaluator.rules import Rules
from evolve_evaluator.table.choosing import is_constant
from evolve_evaluator.table.loading import MIN_ROWS, legal_names

_DEFAULT_CANDIDATES = 10_000
"""The default budget is a count and not a time, so that `random_state` decides the result."""
_FLOATS = [np.float64, np.float32]
_LOSSES = ("train_loss", "generalization_loss", "test_loss")


class FormulaRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A FormulaRegressor finds a short formula for `y` in the columns of `X`.

    Parameters
    ----------
    time, candidates, calls, max_cost
        The budget: whichever is used up first. With none, the search tries 10,000 candidates, or
        makes 100 calls if it has a model, and stops early at an exact formula.
    loss : "squared", "relative" or "absolute"
    operators
        The functions that may appear, such as `["exp", "ln"]`. By default all.
    guesses
        Formulas whose numbers are fitted, and from which the search goes on.
    max_nodes
        The size of the largest formula.
    models, describe
        Language models as `PROVIDER/NAME`, and what they are told of the data.
    settings
        Any other config value by its dotted key.
    out
        A folder in which each fit keeps its run. By default nothing is kept.
    n_jobs, random_state
        As elsewhere in scikit-learn.

    Attributes
    ----------
    formula_
        The best formula.
    front_
        Each formula that beats all smaller ones, smallest first, as a dict with size and losses.
    variables_
        The name that each column has in a formula.
    notices_
        What the command would have told its user.
    run_folder_
        Where the run is kept, or `None`.
    """

    def __init__(
        self,
        *,
        time: float | str | None = None,
        candidates: int | None = None,
        calls: int | None = None,
        max_cost: float | None = None,
        loss: str = "squared",
        operators: Sequence[str] = (),
        guesses: Sequence[str] = (),
        max_nodes: int = Rules.max_nodes,
        models: Sequence[str] = (),
        describe: str = "",
        settings: Mapping[str, Any] | None = None,
        out: str | os.PathLike[str] | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.time = time
        self.candidates = candidates
        self.calls = calls
        self.max_cost = max_cost
        self.loss = loss
        self.operators = operators
        self.guesses = guesses
        self.max_nodes = max_nodes
        self.models = models
        self.describe = describe
        self.settings = settings
        self.out = out
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Search for a formula that predicts `y` from `X`, and return the estimator.

        After an interrupt, the estimator holds what was found until then.
        """
        self.__dict__.pop("formula_", None)  # A fit that fails must not pass for the one before.
        title = str(getattr(y, "name", None) or "y")
        matrix, target, weights = self._validate(X, y, sample_weight)
        self.variables_ = legal_names(self._titles())
        self.notices_: list[str] = []
        self.run_folder_: Path | None = None
        inputs = varying_columns(self.variables_, matrix)
        if not inputs or is_constant(target):
            self._fit_constant(target, weights)
            return self
        with tempfile.TemporaryDirectory(prefix="evolve-") as scratch:
            table = write_table(Path(scratch, "data.csv"), inputs, title, target, weights)
            with folders.new_run_folder(table["target"], Path(self.out or scratch)) as folder:
                self._search(table, folder)
        return self

    def predict(self, X: ArrayLike, index: int | None = None) -> Array:
        """Predict with the best formula, or with `front_[index]`.

        A row where the formula is undefined gets NaN, with a warning.
        """
        tree = self._tree(index)
        matrix = validate_data(self, X, dtype=np.float64, reset=False)
        with np.errstate(all="ignore"):
            values = raw_values(tree, dict(zip(self.variables_, matrix.T, strict=True)))
        values = np.full(len(matrix), values)
        if (undefined := ~np.isfinite(values)).any():
            where = f"{undefined.sum()} of {len(values)} rows, such as row {undefined.argmax()}"
            warnings.warn(f"{to_text(tree)} is undefined for {where}.", RuntimeWarning, 2)
        return np.where(undefined, np.nan, values)

    def sympy(self, index: int | None = None) -> sympy.Expr:
        """Return the best formula, or `front_[index]`, as a SymPy expression.

        Its symbols are named exactly as the columns are.
        """
        tree = self._tree(index)
        return to_sympy(tree, dict(zip(self.variables_, self._titles(), strict=True)))

    def latex(self, index: int | None = None) -> str:
        """Return the best formula, or `front_[index]`, as LaTeX."""
        return to_latex(self._tree(index))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.non_deterministic = bool(self.time or self.models)
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "formula_")

    def _validate(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Array, Array, Array | None]:
        """Check the data, and return the matrix, target and weights without rows of weight zero.

        The weights are None if they are all equal.
        """
        matrix, target = validate_data(
            self, X, y, dtype=_FLOATS, y_numeric=True, ensure_min_samples=MIN_ROWS
        )
        target = target if target.dtype in _FLOATS else target.astype(np.float64)
        weights = _validate_weights(sample_weight, len(target))
        kept = weights > 0
        if kept.sum() < MIN_ROWS:
            raise InputError(f"At least {MIN_ROWS} samples need a weight above zero.")
        if self.loss == "relative" and (zeros := np.flatnonzero(kept & (target == 0))).size:
            raise InputError(f"y is 0 in row {zeros[0]}, so it has no relative error.")
        weights = weights[kept]
        return matrix[kept], target[kept], None if is_constant(weights) else weights

    def _fit_constant(self, target: Array, weights: Array | None) -> None:
        """Take the target's mean as the formula, for data in which there is nothing to search.

        This is no error, since a fold of a cross-validation may well be such data.
        """
        level = target[0] if is_constant(target) else np.average(target, weights=weights)
        self.formula_ = to_text(float(level))
        self.front_ = [{"nodes": 1, "formula": self.formula_, **dict.fromkeys(_LOSSES)}]
        self.notices_.append("y, or every column of X, is the same in all rows.")

    def _search(self, table: dict[str, Any], folder: Path) -> None:
        """Run the search in `folder`, and keep its results even if it is interrupted."""
        table |= {"loss": self.loss, "describe": self.describe}
        operators = ",".join(_as_list(self.operators)).replace(",", " ").split()
        table |= {"operators": operators, "guesses": _as_list(self.guesses)}
        values = {"problem": "table", "table": table, "cascade.max_nodes": self.max_nodes}
        try:
            with _collect_warnings(self.notices_):
                start_run(with_overrides(Config(), values), self._options(), folder, Observer())
        except InputError as error:
            raise InputError(str(error).replace(table["file"], "The data")) from None
        finally:
            if (folder / folders.DATABASE).exists():
                self._read_results(folder)

    def _options(self) -> Options:
        """Return the run's budget, models, seed and workers, from the estimator's parameters."""
        budget = self.time, self.candidates, self.calls, self.max_cost
        settings = dict(self.settings or {})
        by_default = budget == (None,) * 4 and not (self.models or "models" in settings)
        if by_default:
            budget = None, _DEFAULT_CANDIDATES, None, None
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        return Options(
            *budget,
            models=_as_list(self.models),
            may_end_early=by_default,
            seed=int(seed),
            workers=effective_n_jobs(self.n_jobs),
            settings=settings,
        )

    def _read_results(self, folder: Path) -> None:
        """Set the fitted attributes from the run in `folder`."""
        details = read_run(folder)

        def shown(text: str) -> str:
            return to_text(spelled(parse(text, self.variables_), self.variables_))

        self.formula_ = shown(details.run.best.text)
        self.front_ = [
            {"nodes": each.nodes, "formula": shown(each.text)}
            | {name: getattr(each, name) for name in _LOSSES}
            for each in details.run.front
        ]
        if details.conclusion:
            self.notices_.append(details.conclusion)
        self.run_folder_ = folder.absolute() if self.out else None

    def _tree(self, index: int | None) -> Expr:
        """Parse the best formula, or `front_[index]`."""
        check_is_fitted(self)
        if index is not None and not -len(self.front_) <= index < len(self.front_):
            raise IndexError(f"The front has no index {index}: its length is {len(self.front_)}.")
        text = self.formula_ if index is None else str(self.front_[index]["formula"])
        return parse(text, self.variables_)

    def _titles(self) -> list[str]:
        """Return the names of the columns of `X`, or `x0`, `x1` and so on if it had none."""
        numbered = [f"x{number}" for number in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))


def _validate_weights(sample_weight: ArrayLike | None, rows: int) -> Array:
    """Return one weight for each row, from an array, a single number or None."""
    if sample_weight is None:
        sample_weight = np.ones(rows)
    elif isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(rows, sample_weight)
    weights: Array = check_array(
        sample_weight, ensure_2d=False, ensure_non_negative=True, input_name="sample_weight"
    )
    if weights.shape != (rows,):
        raise InputError(f"sample_weight has the shape {weights.shape}, and y has {rows} rows.")
    return weights.astype(np.float64)


def _as_list(values: Sequence[str] | None) -> list[str]:
    """Return the values as a list, in which a single string is one value."""
    if values is None:
        return []
    return [values] if isinstance(values, str) else list(values)


@contextlib.contextmanager
def _collect_warnings(notices: list[str]) -> Iterator[None]:
    """Append the warnings that this thread logs to `notices`.

    That also keeps them off the terminal, since Python prints them only where a logger has no
    handler.
    """
    thread = threading.get_ident()
    logger = logging.getLogger("evolve")

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                notices.append(record.getMessage())

    handler = Collector(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
