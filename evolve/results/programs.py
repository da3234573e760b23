"""This module shows a run of programs."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from evolve.formulas.summary import Baseline
from evolve.population.candidate import Candidate
from evolve.programs.summary import DEFAULT_OBJECTIVES, ProgramSummary, show_score
from evolve.results.presentation import Figures, Rows
from evolve.results.records import Record, record_of
from evolve.store.database import Store
from evolve.store.records import Progress, StoredCandidate
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.blocks import lines_of
from evolve_evaluator.program.encoding import plain_line_ends

_LONGEST_LABEL = 90


@dataclass
class ProgramPresentation:
    """ProgramPresentation implements `Presentation` for a run of programs."""

    summary: ProgramSummary
    variables: Mapping[str, str] = field(default_factory=dict)
    baselines: Mapping[str, Baseline] = field(default_factory=dict)
    caveat = (
        "The search selects on the score. Only a test score comes from data that it never sees."
    )
    layers: tuple[str, ...] = ("1 edit and syntax", "2 first stage", "3 evaluation", "4 last stage")
    config_sections: tuple[str, ...] = ("program", "sandbox")

    def __post_init__(self) -> None:
        self._goal = self.summary.objectives[0]
        self.noun = self.summary.noun
        self.measure = self._goal.metric
        self.gain = (
            f"{'lowered' if self._goal.direction == 'min' else 'raised'} the {self.measure} by"
        )
        self.front_title = f"each {self.noun} that beats all shorter ones"
        if self.summary.objectives != DEFAULT_OBJECTIVES:
            self.front_title = f"each {self.noun} that no other matches on every objective"

    @classmethod
    def of(cls, store: Store) -> Self:
        """Make the presentation of a stored run."""
        return cls(store.get("summary", ProgramSummary))

    def record(self, stored: StoredCandidate) -> Record:
        """Return the public view of a stored program, whose score is its first objective."""
        candidate, evaluation = stored.candidate, stored.candidate.evaluation
        score = evaluation.metrics.get(self._goal.metric) if candidate.scored else None
        test_score = (stored.test_metrics or {}).get("test_score")
        return record_of(
            stored,
            program=candidate.text,
            nodes=evaluation.metrics.get("lines"),
            score=score,
            test_score=test_score,
            metrics=self._metrics(candidate),
            loss=self._turned(score),
            test_loss=self._turned(test_score),
            change=self._turned(candidate.change),
        )

    def show(self, loss: float | None) -> str:
        """Write the score that a record's `loss` stands for."""
        return show_score(self._turned(loss))

    def show_gain(self, gain: float) -> str:
        """Write a gain in score, in four digits."""
        return f"{gain:.4g}"

    def headline(self, best: Record) -> str:
        """Return the best score, and the threshold that stopped its program if one did."""
        if best.score is None:
            return f"no {self.noun} works yet"
        headline = f"best {self.measure} {show_score(best.score)}"
        return f"{headline} ({best.error})" if best.error else headline

    def contenders(self, best: Record) -> Rows:
        """Return a table of the best program's lines and score."""
        return [["", "lines", self.measure], ["best", str(best.nodes), show_score(best.score)]]

    def results(self, record: Record) -> Figures:
        """Return the lines, the value of each objective, and the test score."""
        metrics = record.metrics or {}
        others = [each.metric for each in self.summary.objectives[1:]]
        scores = {self.measure: record.score, **{name: metrics.get(name) for name in others}}
        scores.pop("lines", None)
        scores[f"test {self.measure}"] = record.test_score
        figures: Figures = {name: (score, show_score(score)) for name, score in scores.items()}
        return {"lines": (record.nodes, str(record.nodes or "-")), **figures}

    def selection(self, record: Record) -> Figures:
        """Return nothing, since the score is among the results."""
        return {}

    def label(self, record: Record) -> str:
        """Return the idea behind a program, or else where it came from."""
        if not record.idea:
            source = (
                f"the starting {self.noun}" if record.origin == "seed" else f"from {record.origin}"
            )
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
            rows.append(["change against parent", f"{self._turned(record.change):+.4g}"])
        shown = {name for name, _ in rows}
        return rows + [row for row in self.legend(record)[1:] if row[0] not in shown]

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
        return [
            ["name", *figures],
            [f"starting {self.noun}", *(text for _, text in figures.values())],
        ]

    def step(self, record: Record, parent: Record | None) -> str:
        """Return a program's difference from its parent, or all of it if it has none."""
        if parent is None:
            return record.text
        old, new = plain_line_ends(parent.text), plain_line_ends(record.text)
        return difference(old, new, f"#{parent.id}", f"#{record.id}")

    def _metrics(self, candidate: Candidate) -> dict[str, Any]:
        """Return what the evaluator gave, with the objectives that a user chose as they rank."""
        evaluation = candidate.evaluation
        if self.summary.objectives == DEFAULT_OBJECTIVES or not candidate.scored:
            return dict(evaluation.diagnostics)
        ranked = {each.metric: evaluation.metrics[each.metric] for each in self.summary.objectives}
        return {**evaluation.diagnostics, **ranked}

    def _turned(self, value: float | None) -> float | None:
        """Turn a score into a loss, or a loss into a score: negate it if higher scores win."""
        # Adding zero avoids -0.0, which would print with its sign.
        return None if value is None else self._goal.as_loss(value) + 0.0


def difference(old: str, new: str, old_name: str, new_name: str) -> str:
    """Return a unified diff that `patch` takes."""
    lines = difflib.unified_diff(lines_of(old), lines_of(new), old_name, new_name)
    return "".join(
        line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n" for line in lines
    )
