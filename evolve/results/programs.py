"""This module shows a run of programs."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from evolve.formulas.summary import Baseline
from evolve.programs.summary import ProgramSummary, show_score
from evolve.results.presentation import Figures, Rows
from evolve.results.records import Record, record_of
from evolve.store.database import Store
from evolve.store.records import Progress, StoredCandidate
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.blocks import lines_of

_LONGEST_LABEL = 90


@dataclass
class ProgramPresentation:
    """ProgramPresentation implements `Presentation` for a run of programs."""

    summary: ProgramSummary
    variables: Mapping[str, str] = field(default_factory=dict)
    baselines: Mapping[str, Baseline] = field(default_factory=dict)
    noun = "program"
    measure = "score"
    gain = "raised the score by"
    front_title = "each program that beats all shorter ones"
    caveat = (
        "The search selects on the score. Only a test score comes from data that it never sees."
    )
    layers: tuple[str, ...] = ("1 edit and syntax", "2 first stage", "3 evaluation", "4 last stage")
    config_sections: tuple[str, ...] = ("program", "sandbox")

    @classmethod
    def of(cls, store: Store) -> Self:
        """Make the presentation of a stored run."""
        return cls(store.get("summary", ProgramSummary))

    def record(self, stored: StoredCandidate) -> Record:
        """Return the public view of a stored program, whose losses are minus its scores."""
        candidate, evaluation = stored.candidate, stored.candidate.evaluation
        score = evaluation.metrics.get("score")
        test_score = (stored.test_metrics or {}).get("test_score")
        return record_of(
            stored,
            program=candidate.text,
            nodes=evaluation.metrics.get("lines"),
            score=score,
            test_score=test_score,
            metrics=evaluation.diagnostics,
            loss=_negated(score),
            test_loss=_negated(test_score),
            change=_negated(candidate.change),
        )

    def show(self, loss: float | None) -> str:
        """Write the score that a record's `loss` stands for."""
        return show_score(_negated(loss))

    def show_gain(self, gain: float) -> str:
        """Write a gain in score, in four digits."""
        return f"{gain:.4g}"

    def headline(self, best: Record) -> str:
        """Return the best score, and the threshold that stopped its program if one did."""
        headline = f"best score {show_score(best.score)}"
        return f"{headline} ({best.error})" if best.error else headline

    def contenders(self, best: Record) -> Rows:
        """Return a table of the best program's lines and score."""
        return [["", "lines", "score"], ["best", str(best.nodes), show_score(best.score)]]

    def results(self, record: Record) -> Figures:
        """Return the lines, the score and the test score."""
        scores = {"score": record.score, "test score": record.test_score}
        figures: Figures = {name: (score, show_score(score)) for name, score in scores.items()}
        return {"lines": (record.nodes, str(record.nodes or "-")), **figures}

    def selection(self, record: Record) -> Figures:
        """Return nothing, since the score is among the results."""
        return {}

    def label(self, record: Record) -> str:
        """Return the idea behind a program, or else where it came from."""
        if not record.idea:
            source = "the starting program" if record.origin == "seed" else f"from {record.origin}"
            return shorten(source, _LONGEST_LABEL)
        idea = shorten(record.idea, _LONGEST_LABEL)
        return f"{idea} (tuned)" if record.origin == "tuning" else idea

    def full_text(self, record: Record) -> str:
        """Return the program as it is."""
        return record.text

    def result_line(self, folder: Path, best: Record) -> str:
        """Return the path of the best program's file, or its label if that file is gone."""
        saved = folder / f"best_program{self.summary.suffix}"
        return str(saved) if saved.exists() else self.label(best)

    def conclusion(self, best: Record, progress: Progress) -> str | None:
        """Return nothing, since the score says it all."""
        return None

    def facts(self, record: Record) -> Rows:
        """Return the verdict, the results, the change in score, and the evaluator's metrics."""
        outcome = f"{record.status} in layer {record.layer}: {record.error}"
        rows = [["verdict", outcome if record.error else "ok"]]
        results = self.results(record).items()
        rows += [[name, text] for name, (value, text) in results if value is not None]
        if record.change:
            rows.append(["change against parent", f"{-record.change:+.4g}"])
        return rows + self.legend(record)[1:]

    def legend(self, record: Record) -> Rows:
        """Return a table of what the evaluator returned for the program."""
        rows = [["metric", "value"]]
        for name, value in (record.metrics or {}).items():
            text = show_score(value) if isinstance(value, float) else shorten(str(value), 200)
            rows.append([shorten(name, 40), text])
        return rows

    def baseline_rows(self, seed: Record) -> Rows:
        """Return a table of the starting program's results."""
        figures = self.results(seed)
        return [["name", *figures], ["starting program", *(text for _, text in figures.values())]]

    def step(self, record: Record, parent: Record | None) -> str:
        """Return a program's difference from its parent, or all of it if it has none."""
        if parent is None:
            return record.text
        return difference(parent.text, record.text, f"#{parent.id}", f"#{record.id}")


def difference(old: str, new: str, old_name: str, new_name: str) -> str:
    """Return a unified diff that `patch` takes."""
    lines = difflib.unified_diff(lines_of(old), lines_of(new), old_name, new_name)
    return "".join(
        line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n" for line in lines
    )


def _negated(value: float | None) -> float | None:
    """Return minus the value, but never -0.0, which would print with its sign."""
    return None if value is None else 0.0 - value
