"""A Record is the public view of a stored candidate, in Python and in JSON."""

from dataclasses import dataclass, field
from typing import Any

from evolve.population.candidate import failure_tier
from evolve.population.ranking import Rank
from evolve.store.records import StoredCandidate
from evolve_evaluator.rules import Status


@dataclass(frozen=True, kw_only=True)
class Record:
    """A Record is a stored formula or program. A value that it lacks is `None`."""

    id: int
    formula: str | None = None
    nodes: int | None = None
    """For a program, this counts the lines that are not blank."""
    origin: str
    """This is `seed`, `mutation`, `polish`, `tuning`, `rescore`, a proposer, or a model's name."""
    layer: int
    status: Status
    error: str | None
    screening_loss: float | None = None
    train_loss: float | None = None
    generalization_loss: float | None = None
    loss: float | None = None
    """For a program, this is its score, negated if higher is better. So are the other losses."""
    fitness: float | None = None
    test_loss: float | None = None
    test_generalization_loss: float | None = None
    change: float | None = None
    """This is its alpha·L1 + beta·L2 minus that of its first parent."""
    diagnostics: dict[str, float | str] = field(default_factory=dict)
    parents: list[int]
    call_id: int | None
    proposal: str | None
    """This is the formula as the model wrote it, or a reply that gave no program."""
    idea: str | None
    seconds: float
    """The search had run this long when the candidate was found."""
    outdated: bool
    """This is set if the problem has changed since these losses were measured."""
    program: str | None = None
    """This is the program's text, if it has one file."""
    score: float | None = None
    test_score: float | None = None
    metrics: dict[str, Any] | None = None
    """A program's evaluator returned these."""
    feedback: str | None
    test_figures: dict[str, float | None] = field(default_factory=dict)
    """These stand beside the test losses, as `closed_loop` for radar or `r_squared` for a table."""
    files: dict[str, str] | None = None
    """This has the text of each of a program's files, by its path."""
    cases: dict[str, float | None] = field(default_factory=dict)
    """This has a program's score on each case by the case's name, and None where it failed."""
    repeats: int = 1
    """Its values are means over this many evaluations."""
    standard_error: float = 0.0
    """If the task is noisy, the first objective's value is uncertain by this much."""
    precedence: float = 0.0
    """On a noisy task this rises with each race won against the best, and ranks before `loss`."""

    @property
    def text(self) -> str:
        """Return the formula or the program. Of several files, each text follows its path."""
        if self.files and self.program is None:
            return "\n".join(f"{path}\n{text}" for path, text in self.files.items())
        return self.formula or self.program or ""


def record_of(stored: StoredCandidate, **fields: Any) -> Record:
    """Build the public `Record` of a stored candidate. `fields` are those special to its kind."""
    candidate, evaluation = stored.candidate, stored.candidate.evaluation
    return Record(
        id=candidate.id,
        origin=candidate.origin,
        layer=evaluation.layer,
        status=evaluation.status,
        error=evaluation.error,
        parents=list(candidate.parents),
        call_id=candidate.call_id,
        proposal=candidate.proposal,
        idea=candidate.idea,
        seconds=stored.seconds,
        outdated=stored.outdated,
        feedback=evaluation.feedback,
        repeats=evaluation.repeats,
        standard_error=evaluation.standard_error,
        precedence=evaluation.precedence,
        **fields,
    )


def rank_of(record: Record) -> Rank:
    """Return the overall rank of a scored record, of which lower is better."""
    tier = failure_tier(record.status, record.layer, record.cases) or -record.precedence
    if record.cases and record.train_loss is not None:
        return Rank(tier, record.loss or 0.0, record.train_loss)
    return Rank(tier, record.loss or 0.0)
