"""This module shows a run of programs."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from evolve.config.schema import FUNCTION, Config
from evolve.formulas.summary import Baseline
from evolve.population.candidate import Candidate
from evolve.programs.summary import (
    DEFAULT_OBJECTIVES,
    ProgramSummary,
    files_of,
    on_screening,
    on_training,
    show_score,
)
from evolve.results.cases import compare_cases
from evolve.results.differences import diffs_by_file
from evolve.results.digits import show_measured, show_uncertain
from evolve.results.presentation import CaseTable, Changes, Diffs, Figures, Rows, Terms
from evolve.results.records import Record, record_of
from evolve.results.warnings.programs import ProgramReview
from evolve.store.database import Store
from evolve.store.records import Progress, StoredCandidate
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.settings import ProgramSettings

_LONGEST_LABEL = 90
_LONGEST_LIST_OF_FILES = 300


@dataclass
class ProgramPresentation:
    """ProgramPresentation implements `Presentation` for a run of programs."""

    summary: ProgramSummary
    settings: ProgramSettings = field(default_factory=ProgramSettings)
    from_function: bool = False
    """This is set for a run of `evolve.optimize`."""
    variables: Mapping[str, str] = field(default_factory=dict)
    baselines: Mapping[str, Baseline] = field(default_factory=dict)
    config_sections: tuple[str, ...] = ("program", "sandbox")

    def __post_init__(self) -> None:
        self._goal = self.summary.objectives[0]
        self._validated = bool(self.summary.case_counts.validation)
        self._has_several_files = len(self.summary.paths) > 1
        self.noun = self.summary.noun
        self.layers = _layer_names(self.summary, self.settings)
        self.caveat = _caveat(self.summary)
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
        summary, config = store.get("summary", ProgramSummary), store.get("config", Config)
        if not summary.paths:
            summary = replace(summary, paths=(Path(config.program.file or "").name,))
        return cls(summary, config.program, config.problem == FUNCTION)

    @property
    def terms(self) -> Terms:
        """Return the words for a change in the first objective, and for the task's data."""
        counts = self.summary.case_counts
        test_data = "the test cases" if counts.test else "the test data"
        seen = "validation cases" if counts.validation else "cases" if counts.training else "data"
        return Terms(
            self.noun, "start", self.measure, test_data, f"the {seen} that the search used"
        )

    def record(self, stored: StoredCandidate) -> Record:
        """Return the public view of a stored program, whose score is its first objective."""
        candidate, evaluation = stored.candidate, stored.candidate.evaluation
        score = evaluation.metrics.get(self._goal.metric) if candidate.scored else None
        test_score = (stored.test_metrics or {}).get("test_score")
        files = files_of(candidate.content, self.summary.paths)
        is_one_text = len(files) == 1 if files else not self._has_several_files
        return record_of(
            stored,
            program=candidate.text if is_one_text else None,
            files=files or None,
            cases=dict(evaluation.cases),
            nodes=evaluation.metrics.get("lines"),
            score=score,
            test_score=test_score,
            metrics=self._metrics(candidate),
            loss=self._turned(score),
            test_loss=self._turned(test_score),
            change=self._turned(candidate.change),
            **self._losses_by_layer(candidate, score),
        )

    def show(self, loss: float | None, standard_error: float = 0.0) -> str:
        """Write the score that a record's `loss` stands for."""
        return _show_score(self._turned(loss), standard_error)

    def show_gain(self, gain: float, standard_error: float) -> str:
        """Write a gain in score, in four digits if it is exact."""
        return show_uncertain(gain, standard_error) if standard_error else f"{gain:.4g}"

    def headline(self, best: Record) -> str:
        """Return the best score, and the threshold that stopped its program if one did."""
        if best.score is None:
            return f"no {self.noun} works yet"
        error = best.standard_error
        headline = f"best {self.measure} {_show_score(best.score, error)}"
        if self._validated and best.status == "ok":
            headline += f" in validation, {self.show(best.train_loss, error)} in training"
        return f"{headline} ({best.error})" if best.error else headline

    def contenders(self, best: Record) -> Rows:
        """Return a table of the best program's lines and score."""
        scores = self._scores(best)
        texts = [_show_score(score, best.standard_error) for score in scores.values()]
        return [["", "lines", *scores], ["best", str(best.nodes), *texts]]

    def results(self, record: Record) -> Figures:
        """Return the lines, the value of each objective, and the test score."""
        metrics, error = record.metrics or {}, record.standard_error
        figures: Figures = {
            name: (score, _show_score(score, error)) for name, score in self._scores(record).items()
        }
        for name in (each.metric for each in self.summary.objectives[1:]):
            figures[name] = metrics.get(name), show_measured(metrics.get(name), noisy=bool(error))
        figures.pop("lines", None)
        figures[f"test {self.measure}"] = record.test_score, _show_score(record.test_score, error)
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

    def changes(self, folder: Path, record: Record, start: Record) -> Changes | None:
        """Return the diffs of a program of several files from the start."""
        if not record.files or record.program is not None:
            return None
        diffs = diffs_by_file(start.files or {}, record.files)
        export = f"evolve export {shlex.quote(str(folder))} --id {record.id} --to program --out DIR"
        count = f"{len(diffs):,} of {len(record.files):,}"
        return Changes(diffs, f"Files changed since the start: {count}. To get all: {export}")

    def case_table(self, record: Record, start: Record, limit: int) -> CaseTable | None:
        """Return a table of the program's cases beside the start's, if it was run on any."""
        if not record.cases:
            return None
        return compare_cases(record, start, self.summary, limit)

    def result_line(self, folder: Path, best: Record) -> str:
        """Return the path of the best program's file or folder, or its label if that is gone."""
        suffix = "" if self._has_several_files else self.summary.suffix
        saved = folder / f"best_program{suffix}"
        return str(saved) if saved.exists() else self.label(best)

    def conclusion(self, best: Record, progress: Progress) -> str | None:
        """Return nothing, since the score says it all."""
        return None

    def exact_comparison(self, best: StoredCandidate, start: StoredCandidate) -> None:
        """Return None, since the gain of a program is measured as its run ends, and stored."""

    def warnings(self, best: StoredCandidate, start: StoredCandidate) -> list[str]:
        """Return the signs that the best has cheated, is overfitted, or has grown too costly."""
        review = ProgramReview(best, start, self.summary, self.settings, self.from_function)
        return list(review.warnings())

    def facts(self, record: Record) -> Rows:
        """Return the verdict, the results, the change in score, and the evaluator's metrics."""
        outcome = f"{record.status} in layer {record.layer}: {record.error}"
        rows = [["verdict", outcome if record.error else "ok"]]
        results = self.results(record).items()
        rows += [[name, text] for name, (value, text) in results if value is not None]
        error = record.standard_error
        if record.screening_loss is not None:
            rows.append([on_screening(self.measure), self.show(record.screening_loss, error)])
        if change := self._turned(record.change):
            sign = "+" if change > 0 else ""
            rows.append(["change against parent", sign + self.show_gain(change, error)])
        shown = {name for name, _ in rows}
        return rows + [row for row in self.legend(record)[1:] if row[0] not in shown]

    def legend(self, record: Record) -> Rows:
        """Return a table of what the evaluator returned for the program."""
        rows = [["metric", "value"]]
        for name, value in (record.metrics or {}).items():
            if not isinstance(value, float):
                text = shorten(str(value), 200)
            elif name == self.measure or (name, self.measure) == ("combined_score", "score"):
                text = _show_score(value, record.standard_error)
            else:
                text = show_measured(value, noisy=bool(record.standard_error))
            rows.append([shorten(name, 40), text])
        return rows

    def baseline_rows(self, seed: Record) -> Rows:
        """Return a table of the starting program's results."""
        figures = self.results(seed)
        return [
            ["name", *figures],
            [f"starting {self.noun}", *(text for _, text in figures.values())],
        ]

    def step(self, record: Record, parent: Record | None) -> str | Diffs:
        """Return a program's diffs from its parent. Without one, return its text or its paths."""
        if parent is not None:
            return diffs_by_file(parent.files or {}, record.files or {})
        if record.files and record.program is None:
            return shorten(", ".join(record.files), _LONGEST_LIST_OF_FILES)
        return record.text

    def _scores(self, record: Record) -> dict[str, float | None]:
        """Return the score by its heading, or else its means in validation and in training."""
        if not self._validated:
            return {self.measure: record.score}
        return {
            f"validation {self.measure}": record.score if record.status == "ok" else None,
            on_training(self.measure): self._turned(record.train_loss),
        }

    def _losses_by_layer(self, candidate: Candidate, score: float | None) -> dict[str, Any]:
        """Return the fields of a record that hold its means over each set of cases."""
        if not self.summary.case_counts.training:
            return {}
        metrics = candidate.evaluation.metrics
        # The score of a program that was stopped is a mean over fewer cases.
        final = score if candidate.evaluation.status == "ok" else None
        means = {"screening_loss": metrics.get(on_screening(self.measure)), "train_loss": final}
        if self._validated:
            means["train_loss"] = metrics.get(on_training(self.measure))
            means["generalization_loss"] = final
        return {name: self._turned(mean) for name, mean in means.items()}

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


def _show_score(score: float | None, standard_error: float) -> str:
    """Write a value of the first objective, in as many digits as its standard error allows."""
    if score is None or not standard_error:
        return show_score(score)
    return show_uncertain(score, standard_error)


def _layer_names(summary: ProgramSummary, settings: ProgramSettings) -> tuple[str, ...]:
    """Name the four layers by what the task does in them."""
    commands = {"build": settings.build, "check": settings.check}
    second = [name for name, command in commands.items() if command]
    third, fourth = "evaluation", "last stage"
    if summary.case_counts.training:
        second.append("a few cases")
        third = "training cases" if summary.case_counts.validation else "all cases"
        fourth = "validation cases"
    elif not (settings.command and second):
        second.append("first stage")
    return "1 edit and syntax", f"2 {', '.join(second)}", f"3 {third}", f"4 {fourth}"


def _caveat(summary: ProgramSummary) -> str:
    """Return a reminder that the score flatters, since the search selected on it."""
    if not summary.case_counts.training:
        return (
            "The search selects on the score. Only a test score comes from data that it never sees."
        )
    cases = "validation cases" if summary.case_counts.validation else "cases"
    return (
        f"The score is the mean over the {cases}. The search selects on it, so it flatters. Only "
        "a test score comes from cases that the search never sees."
    )
