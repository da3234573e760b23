"""A run of formulas stores these records of its problem, so that no reader has to run it."""

from dataclasses import dataclass, field
from typing import Self

from evolve.population.ranking import Objective, Ranking
from evolve.store.records import ProblemSummary, TestMetrics
from evolve_evaluator.files.columns import Column
from evolve_evaluator.rules import Rules

TEST_LOSSES = ("test_loss", "test_generalization_loss")
"""A formula's test metrics have these two."""
TEST_SCENARIOS = "test_scenarios"
"""This test metric counts the scenarios, if the test loss has a value for each of several."""
_NOISE_FLOOR = 1e-12
_LARGEST_PERCENTAGE = 9
"""A loss that is larger than this is shown as a plain number."""


@dataclass(frozen=True)
class FormulaSummary(ProblemSummary):
    """A FormulaSummary describes a problem for formulas. Prompt templates see it as `problem`."""

    kind = "formula"

    variables: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    """This has each variable's 5th and 95th percentile."""
    operators: tuple[str, ...]
    seeds: tuple[str, ...]
    rules: Rules
    expertise: str | None
    percent: bool
    extents: dict[str, tuple[float, float]] = field(default_factory=dict)
    """This has each variable's lowest and highest value, on all the data that selection sees."""
    medians: dict[str, float] = field(default_factory=dict)
    relations: tuple[str, ...] = ()
    """These orders between variables, such as `a <= b`, hold in all of that data."""
    overview: str = ""
    vetting: str = ""
    """This says what the problem asks of a formula for the front, beside a low loss."""
    exact_loss: float | None = None
    """For a table, a weighted loss up to this is no more than the rounding of its numbers."""
    columns: dict[str, Column] = field(default_factory=dict)
    """For a table, this says how each variable is read from a file."""
    findings: str = ""
    """This says what the data shows of the law's form. Only a run with a model has it."""

    @property
    def noisy(self) -> bool:
        """Return whether a seed got two different losses on the same data."""
        return self.probe is None

    def matches(self, current: Self) -> bool:
        """Return whether the problem still has these variables, rules and losses of its seeds."""
        if self.variables.keys() != current.variables.keys() or self.rules != current.rules:
            return False
        return self._probes_agree(current, min(_NOISE_FLOOR, self.rules.gamma))

    def show(self, loss: float | None) -> str:
        """Write a loss as this problem's are shown."""
        return show_loss(loss, self.percent)


@dataclass(frozen=True)
class Baseline:
    """A Baseline has the losses of a method that the result is compared with."""

    formula: str | None
    """This is `None`, as `nodes` is, for a method that is no formula."""
    nodes: int | None
    train_loss: float | None
    generalization_loss: float | None
    test_loss: float | None
    test_generalization_loss: float | None
    test_figures: dict[str, float | None] = field(default_factory=dict)


def ranking_under(rules: Rules) -> Ranking:
    """Return the ranking of formulas: by alpha·L1 + beta·L2, against their number of nodes."""
    objectives = Objective("weighted_loss"), Objective("nodes")
    return Ranking(objectives, "nodes", rules.gamma, rules.min_gain)


def further_figures(test_metrics: TestMetrics) -> dict[str, float | None]:
    """Return a formula's test metrics without those of its losses."""
    of_losses = (*TEST_LOSSES, TEST_SCENARIOS)
    return {name: value for name, value in test_metrics.items() if name not in of_losses}


def show_loss(loss: float | None, percent: bool) -> str:
    """Write a loss in a few digits, as a percentage if asked, and a missing one as a dash."""
    if loss is None:
        return "-"
    if percent and abs(loss) < _LARGEST_PERCENTAGE:
        return f"{100 * loss:#.3g}".rstrip(".") + "%"
    return f"{loss:.4g}"
