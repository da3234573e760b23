"""The sections of a config that belong to no particular problem, with each key's meaning."""

import contextlib
import re
from typing import Annotated, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from evolve_evaluator.rules import Rules
from evolve_evaluator.settings import Settings

Proposer = Literal["product", "sum", "ratio", "symmetry", "separation"]
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _seconds(duration: object) -> object:
    if not isinstance(duration, str):
        return duration
    part = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(min|[smhd]|$)"
    if not re.fullmatch(f"(?:{part})+", duration.strip().lower()):
        raise ValueError("give a duration such as 90s, 5m or 1h30m")
    parts = re.findall(part, duration.strip().lower())
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in parts)


def _fraction(value: object) -> object:
    if isinstance(value, str) and value.strip().endswith("%"):
        with contextlib.suppress(ValueError):
            return float(value.strip()[:-1]) / 100
    return value


Duration = Annotated[PositiveFloat, BeforeValidator(_seconds)]


class Budget(Settings):
    """The first limit reached ends the run. With none: 60 s, or 100 calls if there is a model."""

    time: Duration | None = None
    """Seconds of search, not counting start-up."""
    candidates: PositiveInt | None = None
    """Proposed formulas, repeats included."""
    calls: PositiveInt | None = None
    """Answered requests to models, retries excluded."""
    max_cost: PositiveFloat | None = None
    """In the currency of the models' prices."""
    stop_at: Annotated[float, BeforeValidator(_fraction)] | None = None
    """The best formula's alpha·L1 + beta·L2 that is low enough, or a program's score."""


class CascadeSettings(Settings):
    """The loss is alpha·L1 + beta·L2 + gamma·nodes. What is not set here, the problem may set."""

    max_nodes: int = Field(default=Rules.max_nodes, ge=1, le=100)
    """Layer 1 rejects a larger formula."""
    alpha: NonNegativeFloat = Rules.alpha
    beta: NonNegativeFloat = Rules.beta
    gamma: NonNegativeFloat | None = None
    screening_limit: float | None = None
    """Layer 2 rejects a higher screening loss."""
    training_limit: float | None = None
    """Layer 3 penalizes a higher training loss."""
    penalty: float | None = None
    """The L2 of a penalized formula."""
    min_gain: float | None = Field(default=None, ge=0, lt=1)
    """The fraction of the loss that each added node must gain for a place on the front."""

    @model_validator(mode="after")
    def _weighs_a_loss(self) -> Self:
        if self.alpha == self.beta == 0:
            raise ValueError("alpha and beta cannot both be zero")
        return self


class SearchSettings(Settings):
    islands: int = Field(default=4, ge=1, le=1024)
    """Populations that evolve apart. Mutation keeps at most one worker busy for each."""
    batch: PositiveInt = 200
    """Candidates that a worker tries on an island before it reports."""
    mutation: bool = True
    """Use the built-in proposer: mutation, or tuning for programs. `--llm-only` turns it off."""
    proposers: tuple[Proposer, ...] = get_args(Proposer)
    """Those that work beside mutation, from a table's data."""
    polish: NonNegativeInt = 90
    """Mutations shared among the formulas of a reply before they compete."""
    fitting: bool = True
    """Fit constants to the training data."""
    tidying: bool = True
    """Simplify, prune and round formulas, and skip those that act like a known one."""
    domain_check: bool = True
    """Reject a formula unless interval analysis shows it finite over the problem's domains."""
    relative_limits: bool = True
    """Let layer 2 stop a formula that is far worse than its parent, or than its rival."""
    vetting: bool | None = None
    """Keep off the front what the problem finds unfit to deploy. By default as `domain_check`."""

    @property
    def vets(self) -> bool:
        return self.domain_check if self.vetting is None else self.vetting


class WorkerSettings(Settings):
    timeout: Duration = 30.0
    """For one call of the problem's loss, or one stage of a program's evaluation."""
    startup_timeout: Duration = 300.0
    """For loading the problem."""
    memory_mb: PositiveInt = 4096
    """For one worker, with all the processes that it starts."""


class LlmSettings(Settings):
    concurrency: int | None = Field(default=None, ge=1, le=512)
    """Calls in flight at once. By default 4, or 1 for `hf/` and `manual`."""
    formulas: int = Field(default=3, ge=1, le=20)
    """How many formulas a request asks for."""
    diagnostics: bool = True
    """Show the problem's diagnostics, beside the losses and errors."""
    prompts: str | None = None
    """A folder of templates that replace the shipped ones of the same name."""
    timeout: Duration = 1200.0
    """For one request, from the first byte sent to the last received."""
    outage: Duration = 600.0
    """How long a model may keep failing before it is given up."""
    max_empty_replies: PositiveInt = 20
    """A model is given up after this many replies in a row with no readable formula."""
