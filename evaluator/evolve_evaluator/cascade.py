"""The cascade scores a formula in four layers, each of which costs more than the one before.

They are syntax and size, screening, training loss, and generalization loss.
"""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from evolve_evaluator.errors import FormulaError
from evolve_evaluator.files.text import printable, shorten
from evolve_evaluator.formula import Array, Expr, Formula, parse, to_text
from evolve_evaluator.formula.syntax.tree import size
from evolve_evaluator.problem import FullProblem, Split
from evolve_evaluator.rules import Rules, Status

_Result = TypeVar("_Result")
_LONGEST_QUOTE = 500
"""An error or an unreadable text is cut to this many characters."""


@dataclass(frozen=True, slots=True)
class Verdict:
    """A Verdict says how far a formula got in the cascade, and which losses it had there."""

    formula: str
    nodes: int | None
    """This is `None` if the text could not be read as a formula."""
    layer: int
    """This is the last layer that the formula entered."""
    status: Status
    screening_loss: float | None = None
    train_loss: float | None = None
    generalization_loss: float | None = None
    loss: float | None = None
    error: str | None = None
    """This says why a layer stopped the formula."""
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def fitness(self) -> float | None:
        """Return the fitness 1 / (1 + loss), which the paper reports in place of the loss."""
        return fitness_of(self.loss)


def fitness_of(loss: float | None) -> float | None:
    """Return 1 / (1 + L). It is only for display, since it would misorder negative losses."""
    return None if loss is None or loss < 0 else 1 / (1 + loss)


class ProblemError(FormulaError):
    """The problem's own code failed on a formula. The cause is the original exception."""


class Cascade:
    """A Cascade scores formulas on one problem, and turns the problem's failures into verdicts."""

    def __init__(
        self, problem: FullProblem, rules: Rules, heartbeat: Callable[[], None] = lambda: None
    ) -> None:
        """`heartbeat` is called before each call into the problem, so that a hang can be seen."""
        self.problem = problem
        self.rules = rules
        self.operators = tuple(problem.operators)
        self._heartbeat = heartbeat

    def score(self, text: str) -> Verdict:
        """Pass a formula through all four layers, exactly as it is written."""
        try:
            tree = self.parse(text)
        except FormulaError as error:
            return unreadable(text, error)
        verdict = self.check_size(tree) or self.screen(tree)
        return verdict if verdict.error else self.diagnose(tree, self.complete(tree, verdict))

    def parse(self, text: str) -> Expr:
        """Read a formula over the problem's variables and operators."""
        return parse(text, self.problem.variables, self.operators)

    def check_size(self, tree: Expr) -> Verdict | None:
        """Return a rejection in layer 1 if the tree has too many nodes."""
        if size(tree) <= self.rules.max_nodes:
            return None
        return rejected(tree, 1, f"{size(tree)} nodes, over the limit of {self.rules.max_nodes}")

    def screen(self, tree: Expr) -> Verdict:
        """Run layer 2. A verdict without an error may go on to `complete`."""
        try:
            loss = self.loss(tree, Split.SCREENING)
        except FormulaError as error:
            return rejected(tree, 2, str(error))
        excess = _excess("screening", loss, self.rules.screening_limit)
        status: Status = "rejected" if excess else "ok"
        return Verdict(to_text(tree), size(tree), 2, status, screening_loss=loss, error=excess)

    def complete(self, tree: Expr, screened: Verdict) -> Verdict:
        """Run layers 3 and 4 on a tree that has passed screening."""
        rules, layer, train = self.rules, 3, None
        try:
            train = self.loss(tree, Split.TRAINING)
            excess = _excess("training", train, rules.training_limit)
            layer = 3 if excess else 4
            general = rules.penalty if excess else self.loss(tree, Split.GENERALIZATION)
        except FormulaError as error:
            return replace(
                screened, layer=layer, status="rejected", train_loss=train, error=str(error)
            )
        return replace(
            screened,
            layer=layer,
            status="penalized" if excess else "ok",
            train_loss=train,
            generalization_loss=general,
            loss=rules.weighted(train, general) + rules.gamma * size(tree),
            error=excess,
        )

    def loss(self, tree: Expr, split: Split) -> float:
        """Return the tree's loss on a split, or raise a `FormulaError` if it is not finite."""
        loss = self.guarded(lambda: as_number(self.problem.loss(Formula(tree), split)))
        if not math.isfinite(loss):
            raise FormulaError(f"the {split} loss is {loss}")
        return loss

    def diagnose(self, tree: Expr, verdict: Verdict) -> Verdict:
        """Return the verdict with the problem's diagnostics added, if it has a loss.

        If computing the diagnostics fails, the error is reported in their place and the loss stays.
        """
        diagnose = self.problem.diagnose
        if diagnose is None or verdict.loss is None:
            return verdict
        try:
            report = self.guarded(lambda: _plain(diagnose(Formula(tree))))
        except FormulaError as error:
            report = {"diagnostics failed": str(error)}
        return replace(verdict, diagnostics=report)

    def fingerprint(self, tree: Expr) -> str:
        """Return a key that formulas share if they act alike. By default it is their text."""
        fingerprint = self.problem.fingerprint
        if fingerprint is None:
            return to_text(tree)
        # Single precision hides the rounding by which f and 2*f differ.
        data = self.guarded(lambda: np.asarray(fingerprint(Formula(tree)), np.float32).tobytes())
        return f"#{zlib.crc32(data):08x}{zlib.adler32(data):08x}"

    def guarded(self, action: Callable[[], _Result]) -> _Result:
        """Call `action`, which runs the problem's code, and return its result.

        Any exception, even `SystemExit`, is raised as a `FormulaError`.
        """
        self._heartbeat()
        try:
            return action()
        except FormulaError:
            raise
        except (Exception, SystemExit) as error:
            summary = f"{type(error).__name__}: {error}"
            raise ProblemError(printable(shorten(summary, _LONGEST_QUOTE))) from error


def as_number(loss: Any) -> float:
    """Return a loss as a float, which is the mean if it has a value for each scenario."""
    return float(loss if isinstance(loss, float) else as_losses(loss).mean())


def as_losses(loss: Any) -> Array:
    """Return a loss as a flat array, of one value for each scenario or else of just one."""
    if not isinstance(loss, Sequence | np.ndarray) and math.prod(getattr(loss, "shape", ())) == 1:
        return np.array([float(loss)])  # A tensor that has a gradient would refuse to be an array.
    if np.iscomplexobj(loss):
        raise FormulaError("the loss is complex; return its real part or its absolute value")
    # A copy is made, since the loss may fill the same array on its next call.
    losses = np.array(loss, dtype=float).squeeze()
    if losses.ndim > 1 or not losses.size:
        raise FormulaError(
            f"the loss has the shape {np.shape(loss)}; return one number, or one for each scenario"
        )
    return losses.reshape(-1)


def rejected(tree: Expr, layer: int, error: str) -> Verdict:
    """Return the verdict on a tree that a layer stopped before it had any loss."""
    return Verdict(to_text(tree), size(tree), layer, "rejected", error=error)


def unreadable(text: str, error: FormulaError) -> Verdict:
    """Return the verdict on a text that is no formula."""
    return Verdict(printable(shorten(text, _LONGEST_QUOTE)), None, 1, "rejected", error=str(error))


def _excess(name: str, loss: float, limit: float | None) -> str | None:
    """Return an error message if `loss` is over `limit`, or else None."""
    if limit is None or loss <= limit:
        return None
    return f"the {name} loss {loss:.4g} is over the limit of {limit:g}"


def _plain(report: Mapping[str, object]) -> dict[str, float | str]:
    """Turn diagnostics into the finite numbers and texts that JSON can hold."""
    return {
        str(label): float(value)
        if isinstance(value, float | np.floating) and math.isfinite(value)
        else str(value)
        for label, value in report.items()
    }
