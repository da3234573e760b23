"""What differs between a run of formulas and one of programs, for those who show it."""

from collections.abc import Iterable
from typing import Protocol, TypeAlias

from evolve.store.records import Record
from evolve_evaluator.cascade import Verdict

Rows: TypeAlias = list[list[str]]
"""The first row is the header."""
Figures: TypeAlias = dict[str, tuple[float | None, str]]
"""By heading: a value to sort by, and its text."""


class Presentation(Protocol):
    noun: str
    measure: str
    """The name of what ranks a candidate."""
    gain: str
    front_title: str
    caveat: str
    layers: tuple[str, ...]

    def show(self, loss: float | None) -> str:
        """The measure for that loss."""

    def show_gain(self, gain: float) -> str: ...

    def headline(self, best: Verdict) -> str:
        """One line on the best so far."""

    def contenders(self, best: Verdict) -> Rows:
        """The best so far, beside the baselines."""

    def results(self, record: Record) -> Figures:
        """Its size, and the figures to judge it by."""

    def selection(self, record: Record) -> Figures:
        """The figures that it was selected on."""

    def label(self, record: Record) -> str:
        """One line that stands for it in a table."""

    def facts(self, record: Record) -> Rows:
        """All that is known of its worth. Has no header."""

    def legend(self, record: Record) -> Rows:
        """What helps to read it."""

    def baselines(self, seed: Record) -> Rows: ...

    def step(self, record: Record, parent: Record | None) -> str:
        """It, as a step in a lineage."""


def table(records: Iterable[Record], shown: Presentation) -> Rows:
    rows: Rows = []
    for record in records:
        figures = shown.results(record)
        rows = rows or [["id", *figures, shown.noun]]
        rows.append([str(record.id), *(text for _, text in figures.values()), shown.label(record)])
    return rows
