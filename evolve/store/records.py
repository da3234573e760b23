"""The plain data that a run stores, beside its config and its population."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from evolve.config.sections import Budget
from evolve.llm.prompt import Completion, Messages
from evolve_evaluator.files.columns import Column
from evolve_evaluator.rules import Rules, Status


@dataclass(frozen=True)
class ProblemSummary:
    """What prompts and reports need to know of a problem, so that they need not run it."""

    description: str
    variables: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    """Each variable's 5th and 95th percentile."""
    operators: tuple[str, ...]
    seeds: tuple[str, ...]
    rules: Rules
    expertise: str | None
    percent: bool
    digest: str
    """Of the problem's files."""
    probe: tuple[float | None, ...] | None
    """The seeds' losses, which show a change that no file does. Absent if the loss is random."""
    extents: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each variable's lowest and highest value, on all the data that selection sees."""
    medians: dict[str, float] = field(default_factory=dict)
    relations: tuple[str, ...] = ()
    overview: str = ""
    suffix: str | None = None
    """Of a program's file. A problem for formulas has none."""
    vetting: str = ""
    """What the problem asks of a formula for the front, beside its loss."""
    exact_loss: float | None = None
    """For a table: a weighted loss up to this is no more than the rounding of its numbers."""
    columns: dict[str, Column] = field(default_factory=dict)
    """For a table: how each variable is read from a file."""
    findings: str = ""
    """What the data shows of the law's form. Only a run with a model asks."""

    def show(self, loss: float | None) -> str:
        return show_loss(loss, self.percent)


def show_loss(loss: float | None, percent: bool) -> str:
    if loss is None:
        return "-"
    return f"{100 * loss:#.3g}".rstrip(".") + "%" if percent and abs(loss) < 9 else f"{loss:.4g}"


def show_score(score: float | None) -> str:
    return "-" if score is None else f"{score:.10g}"


class TestResult(NamedTuple):
    """What no selection sees."""

    test_loss: float | None
    test_generalization_loss: float | None
    """If the problem has a second test set."""
    test_figures: dict[str, float | None]
    """Further ones that the problem measures."""


@dataclass(frozen=True)
class Baseline:
    formula: str | None
    nodes: int | None
    train_loss: float | None
    generalization_loss: float | None
    test_loss: float | None
    test_generalization_loss: float | None
    test_figures: dict[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Record:
    """A stored formula or program. A value that it lacks, or that was not measured, is `None`."""

    id: int
    formula: str | None
    nodes: int | None
    """For a program, its lines that are not blank."""
    origin: str
    """`seed`, `mutation`, `polish`, `tuning`, `rescore`, or a proposer's or a model's name."""
    layer: int
    status: Status
    error: str | None
    screening_loss: float | None
    train_loss: float | None
    generalization_loss: float | None
    loss: float | None
    fitness: float | None
    test_loss: float | None
    test_generalization_loss: float | None
    change: float | None
    """Of alpha·L1 + beta·L2, against the first parent's."""
    diagnostics: dict[str, float | str]
    parents: list[int]
    call_id: int | None
    proposal: str | None
    """The formula as the model wrote it, before fitting."""
    idea: str | None
    seconds: float
    """How long the search had run."""
    outdated: bool
    """Whether the problem has changed since these losses were measured."""
    program: str | None = None
    score: float | None = None
    """A program's. Its `loss` is minus that."""
    test_score: float | None = None
    metrics: dict[str, Any] | None = None
    feedback: str | None = None
    test_figures: dict[str, float | None] = field(default_factory=dict)
    """Beside the test losses; such as `closed_loop` for radar, or `r_squared` for a table."""

    @property
    def text(self) -> str:
        return self.formula or self.program or ""


@dataclass(frozen=True)
class Exchange(Completion):
    """An answered call, and what it asked for."""

    task: str
    island: int
    parents: list[int]


@dataclass(frozen=True)
class OpenRequest:
    """A request that is out. A person's is stored, as its answer may come while the run is down."""

    number: int
    """Of a person's files; else 0."""
    model: str
    task: str
    island: int
    parents: list[int]
    prompt: Messages


@dataclass
class Usage:
    """What one model took and gave."""

    calls: int = 0
    valid: int = 0
    """Formulas that could be read."""
    improvements: int = 0
    """Formulas that entered the population, as fitted or after polishing."""
    input_tokens: int = 0
    output_tokens: int = 0
    cost: float | None = None


@dataclass(frozen=True)
class Milestone:
    """The size of a candidate, and what the run had used when it was found."""

    size: int
    candidates: int
    calls: int


@dataclass
class Progress:
    limits: Budget
    """In total, over all resumes."""
    state: Literal["running", "finished", "interrupted", "failed"] = "running"
    message: str | None = None
    seconds: float = 0.0
    batches: int = 0
    tally: Counter[str] = field(default_factory=Counter)
    """How each candidate ended, as `LAYER:REASON`."""
    provisional: Counter[str] = field(default_factory=Counter)
    """The part of `tally` from a batch that the budget cut short, and that a resume redoes."""
    models: dict[str, Usage] = field(default_factory=dict)
    unsettled_cost: float = 0.0
    """The most that calls sent and not answered may have cost."""
    best_loss: float | None = None
    """The best candidate's weighted loss, unless it was penalized."""
    maximizing: bool = False
    """Whether `limits.stop_at` is a score, and so minus a loss."""
    stops_when_exact: bool = False
    exact_since: Milestone | None = None
    """Of the best candidate, if that is exact."""
    solved: bool = False
    """Whether the run is over, since nothing simpler than that turned up."""
    manual_requests: int = 0
    open_requests: list[OpenRequest] = field(default_factory=list)

    @property
    def candidates(self) -> int:
        return self.tally.total()

    @property
    def calls(self) -> int:
        return sum(usage.calls for usage in self.models.values())

    @property
    def cost(self) -> float:
        return sum(usage.cost or 0.0 for usage in self.models.values())
