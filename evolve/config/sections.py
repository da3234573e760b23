"""These sections of a config belong to no particular problem."""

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


def _parse_duration(duration: object) -> object:
    """Convert a duration such as "1h30m" to seconds. Any value but a string passes unchanged."""
    if not isinstance(duration, str):
        return duration
    part = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(min|[smhd]|$)"
    if not re.fullmatch(f"(?:{part})+", duration.strip().lower()):
        raise ValueError("give a duration such as 90s, 5m or 1h30m")
    parts = re.findall(part, duration.strip().lower())
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in parts)


def _parse_percentage(value: object) -> object:
    """Convert a percentage such as "5%" to a fraction. Any other value passes unchanged."""
    if isinstance(value, str) and value.strip().endswith("%"):
        with contextlib.suppress(ValueError):
            return float(value.strip()[:-1]) / 100
    return value


Duration = Annotated[PositiveFloat, BeforeValidator(_parse_duration)]


class Budget(Settings):
    """A Budget holds the limits of a run, which ends at the first one that it reaches.

    With no limit set, a run takes 60 s, or 100 calls if there is a model.
    """

    time: Duration | None = None
    """The run ends after this many seconds of search, not counting start-up."""
    candidates: PositiveInt | None = None
    """The run ends after this many proposed candidates, repeats included."""
    calls: PositiveInt | None = None
    """The run ends after this many answered requests to models. Retries do not count."""
    max_cost: PositiveFloat | None = None
    """The run may spend this much on models, in the currency of their prices."""
    stop_at: Annotated[float, BeforeValidator(_parse_percentage)] | None = None
    """The run ends once the best candidate is this good.

    A formula's alpha·L1 + beta·L2 must be this low, or a program's score this high.
    """


class CascadeSettings(Settings):
    """CascadeSettings define a formula's loss, alpha·L1 + beta·L2 + gamma·nodes, and its limits.

    The problem may set what is left as None here.
    """

    max_nodes: int = Field(default=Rules.max_nodes, ge=1, le=100)
    """Layer 1 rejects a formula that has more nodes than this."""
    alpha: NonNegativeFloat = Rules.alpha
    """This is the weight of L1, the training loss."""
    beta: NonNegativeFloat = Rules.beta
    """This is the weight of L2, the generalization loss."""
    gamma: NonNegativeFloat | None = None
    """Each node of a formula adds this much to its loss."""
    screening_limit: float | None = None
    """Layer 2 rejects a formula whose screening loss is higher than this."""
    training_limit: float | None = None
    """Layer 3 penalizes a formula whose training loss is higher than this, so it skips layer 4."""
    penalty: float | None = None
    """This value stands in for the L2 of a penalized formula."""
    min_gain: float | None = Field(default=None, ge=0, lt=1)
    """To join the front, a larger formula must cut the loss by this fraction per added node."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.alpha == self.beta == 0:
            raise ValueError("alpha and beta cannot both be zero")
        return self


class SearchSettings(Settings):
    """SearchSettings say how candidates are proposed, and which are kept."""

    islands: int = Field(default=4, ge=1, le=1024)
    """This many populations evolve apart. Mutation keeps at most one worker busy for each."""
    batch: PositiveInt = 200
    """A worker tries this many candidates on an island before it reports."""
    mutation: bool = True
    """If true, formulas are mutated, or a program's numbers tuned, without a model.

    `--llm-only` turns this off.
    """
    proposers: tuple[Proposer, ...] = get_args(Proposer)
    """These methods propose formulas from a table's data, beside mutation."""
    polish: NonNegativeInt = 90
    """The formulas of a model's reply share this many mutations before they compete."""
    fitting: bool = True
    """If true, a formula's constants are fitted to the training data."""
    tidying: bool = True
    """If true, formulas are simplified, pruned and rounded.

    Those that act like a known formula are then skipped, too.
    """
    domain_check: bool = True
    """If true, a formula is rejected unless it is provably finite over the problem's domains.

    The proof is by interval analysis.
    """
    relative_limits: bool = True
    """If true, layer 2 stops a formula that is far worse than its parent, or than its rival."""
    vetting: bool | None = None
    """If true, a formula that the problem finds unfit to deploy is kept off the front.

    By default this follows `domain_check`.
    """

    @property
    def vets(self) -> bool:
        """Return whether formulas are vetted, with the default of `vetting` filled in."""
        return self.domain_check if self.vetting is None else self.vetting


class WorkerSettings(Settings):
    """WorkerSettings limit the time and memory that a worker process may take."""

    timeout: Duration = 30.0
    """One call of the problem's loss, or one stage of a program's evaluator, gets this long."""
    startup_timeout: Duration = 300.0
    """A worker may take this long to load the problem."""
    memory_mb: PositiveInt = 4096
    """One worker, with all the processes that it starts, may hold this many megabytes."""


class LlmSettings(Settings):
    """LlmSettings say what to ask of the models, and how long to keep trying a model that fails."""

    concurrency: int | None = Field(default=None, ge=1, le=512)
    """This many calls may be in flight at once.

    The default is 4, or 1 for `hf/` and `manual`, and at most a quarter of the budget of calls.
    """
    formulas: int = Field(default=3, ge=1, le=20)
    """Each request asks for this many formulas."""
    diagnostics: bool = True
    """If true, prompts show the problem's diagnostics, beside the losses and errors."""
    prompts: str | None = None
    """The templates in this folder replace the shipped ones of the same name."""
    timeout: Duration = 1200.0
    """One request may take this long, from the first byte sent to the last received."""
    outage: Duration = 600.0
    """A model is given up once it has kept failing for this long."""
    max_empty_replies: PositiveInt = 20
    """A model is given up after this many replies in a row with no readable formula."""
