"""A presentation has all that differs between kinds of candidate, for those who show a run."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol, Self, TypeAlias

from evolve.formulas.summary import Baseline
from evolve.results.records import Record
from evolve.store.database import Store
from evolve.store.records import Comparison, ProblemSummary, Progress, StoredCandidate

Rows: TypeAlias = list[list[str]]
"""These are the cells of a table. Unless a docstring says otherwise, the first row is a header."""
Figures: TypeAlias = dict[str, tuple[float | None, str]]
"""Each heading has a value to sort by, and the text to show for it."""
Diffs: TypeAlias = dict[str, str]
"""This has the hunks of a unified diff for each file that changed, by its path."""


class Changes(NamedTuple):
    """Changes stand for a candidate that has too many files to be shown whole."""

    diffs: Diffs
    note: str
    """This says how many files changed, and how to get them all."""


class CaseTable(NamedTuple):
    """A CaseTable compares a candidate with the start on single cases."""

    rows: Rows
    note: str
    """This counts the outcomes of all cases, since the rows may hold only some."""


class Terms(NamedTuple):
    """Terms are the words in which a run's best is compared with its start."""

    noun: str
    start: str
    metric: str
    test_data: str
    search_data: str
    """This names the data by which the search ranked its candidates."""
    percent: bool = False
    """This says whether the metric is shown as a percentage."""


class Presentation(Protocol):
    """A Presentation turns one run's stored candidates into records, and those into text."""

    noun: str
    """One candidate is called this."""
    measure: str
    """This names the figure that ranks a candidate."""
    gain: str
    """This heads a column of gains in that figure."""
    front_title: str
    caveat: str
    """This warns that the figures which the search selects on flatter its result."""
    layers: tuple[str, ...]
    config_sections: tuple[str, ...]
    """These sections of the config apply only to this kind."""

    @classmethod
    def of(cls, store: Store) -> Self:
        """Make the presentation of a stored run."""

    @property
    def summary(self) -> ProblemSummary:
        """Return what the run knows of its problem."""

    @property
    def variables(self) -> Mapping[str, str]:
        """Return the meaning of each of the problem's variables, if it has any."""

    @property
    def baselines(self) -> Mapping[str, Baseline]:
        """Return the methods that the result is compared with, beside the first seed."""

    @property
    def terms(self) -> Terms:
        """Return the words for the sentence on the run's gain."""

    def record(self, stored: StoredCandidate) -> Record:
        """Return the public view of a stored candidate."""

    def show(self, loss: float | None, standard_error: float = 0.0) -> str:
        """Format a record's `loss`: as a loss for formulas, and as a score for programs.

        With a `standard_error`, the digits that it makes meaningless are left out.
        """

    def show_gain(self, gain: float, standard_error: float) -> str:
        """Format an improvement for the user: a fall in loss, or a rise in score."""

    def headline(self, best: Record) -> str:
        """Describe the best so far in one line."""

    def contenders(self, best: Record) -> Rows:
        """Return a table of the best so far, beside the baselines."""

    def results(self, record: Record) -> Figures:
        """Return a candidate's size, and the figures to judge it by."""

    def selection(self, record: Record) -> Figures:
        """Return the figures by which the search ranked a candidate, unless `results` has them."""

    def label(self, record: Record) -> str:
        """Return one line that stands for a candidate in a table."""

    def full_text(self, record: Record) -> str:
        """Return the whole candidate, in the form that is easiest to read."""

    def changes(self, folder: Path, record: Record, start: Record) -> Changes | None:
        """Return how a candidate differs from the start, or None if it is to be shown whole."""

    def case_table(self, record: Record, start: Record, limit: int) -> CaseTable | None:
        """Return a table of at most `limit` of a candidate's cases, or None if it has none."""

    def result_line(self, folder: Path, best: Record) -> str:
        """Return the line that ends a run: its best, or the file or folder that holds it."""

    def conclusion(self, best: Record, progress: Progress) -> str | None:
        """Return a remark on the result that its numbers do not make plain, or None.

        An example is that the best formula for a table is only a constant.
        """

    def exact_comparison(self, best: StoredCandidate, start: StoredCandidate) -> Comparison | None:
        """Compare the two by their stored figures, if a run needs to measure nothing for that."""

    def warnings(self, best: StoredCandidate, start: StoredCandidate) -> list[str]:
        """Return a sentence for each reason to doubt a scored best that is not the start."""

    def facts(self, record: Record) -> Rows:
        """Return a candidate's verdict and measurements, in rows without a header."""

    def legend(self, record: Record) -> Rows:
        """Return a table that helps to read a candidate, such as of its variables."""

    def baseline_rows(self, seed: Record) -> Rows:
        """Return a table of the results to compare the best with."""

    def step(self, record: Record, parent: Record | None) -> str | Diffs:
        """Return a candidate's text for a list of ancestors, or its diffs from `parent`."""


def table(records: Iterable[Record], shown: Presentation) -> Rows:
    """Return a table with the id, the results and the label of each record."""
    rows: Rows = []
    for record in records:
        figures = shown.results(record)
        if not rows:
            rows.append(["id", *figures, shown.noun])
        rows.append([str(record.id), *(text for _, text in figures.values()), shown.label(record)])
    return rows
