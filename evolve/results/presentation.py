"""What differs between a run of formulas and one of programs, for those who show it."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from evolve.store.records import Baseline, ProblemSummary, Record, show_loss, show_score
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import parse
from evolve_evaluator.formula.tree import variables
from evolve_evaluator.program.blocks import lines_of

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


def presentation_for(summary: ProblemSummary, baselines: Mapping[str, Baseline]) -> Presentation:
    return (
        FormulaPresentation(summary, baselines) if summary.suffix is None else ProgramPresentation()
    )


def table(records: Iterable[Record], shown: Presentation) -> Rows:
    rows: Rows = []
    for record in records:
        figures = shown.results(record)
        rows = rows or [["id", *figures, shown.noun]]
        rows.append([str(record.id), *(text for _, text in figures.values()), shown.label(record)])
    return rows


@dataclass
class FormulaPresentation:
    summary: ProblemSummary
    known: Mapping[str, Baseline]
    noun = "formula"
    measure = "loss L"
    gain = "lowered L by"
    front_title = "the best formula of each size, on test data"
    caveat = (
        "L1 is the training loss and L2 the generalization loss. The search selects on both, so "
        "they flatter; it never sees the test data."
    )
    layers: tuple[str, ...] = ("1 syntax and size", "2 screening", "3 training", "4 generalization")

    def show(self, loss: float | None) -> str:
        return self.summary.show(loss)

    def show_gain(self, gain: float) -> str:
        return self.show(gain)

    def headline(self, best: Verdict) -> str:
        losses = f"L1 {self.show(best.train_loss)}, L2 {self.show(best.generalization_loss)}"
        return f"best {losses}: {best.formula}"

    def contenders(self, best: Verdict) -> Rows:
        contenders: dict[str, Verdict | Baseline] = {"best": best, **self.known}
        return [["", "nodes", "training", "generalization"]] + [
            [
                name,
                str(each.nodes or "-"),
                *map(self.show, (each.train_loss, each.generalization_loss)),
            ]
            for name, each in contenders.items()
        ]

    def results(self, record: Record | Baseline) -> Figures:
        two = any(each.test_generalization_loss is not None for each in self.known.values())
        tests = {"test L1": record.test_loss, "test L2": record.test_generalization_loss}
        losses = tests if two else {"test loss": record.test_loss}
        return {"nodes": (record.nodes, str(record.nodes or "-")), **self._figures(losses)}

    def selection(self, record: Record) -> Figures:
        return self._figures(
            {"L": record.loss, "L1": record.train_loss, "L2": record.generalization_loss}
        )

    def _figures(self, losses: Mapping[str, float | None]) -> Figures:
        return {name: (loss, self.show(loss)) for name, loss in losses.items()}

    def label(self, record: Record) -> str:
        return record.text

    def facts(self, record: Record) -> Rows:
        facts = {
            "proposed as": record.proposal,
            "change against parent": record.change
            and "+" * (record.change > 0) + self.show(record.change),
            "test loss": record.test_loss is not None and self.show(record.test_loss),
        }
        rows = [[name, str(value)] for name, value in facts.items() if value]
        return rows + verdict_rows(record, self.summary.percent)

    def legend(self, record: Record) -> Rows:
        used, meanings = variables(parse(record.text)), self.summary.variables
        return [["variable", "meaning"]] + [
            [name, meanings[name]] for name in meanings if name in used
        ]

    def baselines(self, seed: Record) -> Rows:
        return [["name", *self.results(seed)]] + [
            [name, *(text for _, text in self.results(each).values())]
            for name, each in self.known.items()
        ]

    def step(self, record: Record, parent: Record | None) -> str:
        return record.text


def verdict_rows(verdict: Verdict | Record, percent: bool) -> Rows:
    """A formula's. Has no header."""
    outcome = f"{verdict.status} in layer {verdict.layer}: {verdict.error}"
    losses = {
        "screening loss": verdict.screening_loss,
        "training loss L1": verdict.train_loss,
        "generalization loss L2": verdict.generalization_loss,
        "loss L": verdict.loss,
    }
    rows = [["verdict", outcome if verdict.error else "ok, through all four layers"]]
    rows += [["nodes", str(verdict.nodes)]] if verdict.nodes else []
    rows += [[name, show_loss(loss, percent)] for name, loss in losses.items() if loss is not None]
    rows += [["fitness", f"{verdict.fitness:.5f}"]] if verdict.fitness is not None else []
    return rows + [
        [label, value if isinstance(value, str) else show_loss(value, percent)]
        for label, value in verdict.diagnostics.items()
    ]


class ProgramPresentation:
    noun = "program"
    measure = "score"
    gain = "raised the score by"
    front_title = "each program that beats all shorter ones"
    caveat = (
        "The search selects on the score. Only a test score comes from data that it never sees."
    )
    layers: tuple[str, ...] = ("1 edit and syntax", "2 first stage", "3 evaluation", "4 last stage")

    def show(self, loss: float | None) -> str:
        return show_score(None if loss is None else 0.0 - loss)

    def show_gain(self, gain: float) -> str:
        return f"{gain:.4g}"

    def headline(self, best: Verdict) -> str:
        return f"best score {self.show(best.loss)}" + (f" ({best.error})" if best.error else "")

    def contenders(self, best: Verdict) -> Rows:
        return [["", "lines", "score"], ["best", str(best.nodes), self.show(best.loss)]]

    def results(self, record: Record) -> Figures:
        scores = {"score": record.score, "test score": record.test_score}
        figures: Figures = {name: (score, show_score(score)) for name, score in scores.items()}
        return {"lines": (record.nodes, str(record.nodes or "-")), **figures}

    def selection(self, record: Record) -> Figures:
        return {}

    def label(self, record: Record) -> str:
        unnamed = "the starting program" if record.origin == "seed" else f"from {record.origin}"
        return shorten(record.idea or unnamed, 90) + " (tuned)" * bool(
            record.idea and record.origin == "tuning"
        )

    def facts(self, record: Record) -> Rows:
        outcome = (
            f"{record.status} in layer {record.layer}: {record.error}" if record.error else "ok"
        )
        figures = [
            [name, text]
            for name, (value, text) in self.results(record).items()
            if value is not None
        ]
        change = [["change against parent", f"{-record.change:+.4g}"]] if record.change else []
        return [["verdict", outcome], *figures, *change, *self.legend(record)[1:]]

    def legend(self, record: Record) -> Rows:
        return [["metric", "value"]] + [
            [
                shorten(name, 40),
                show_score(value) if isinstance(value, float) else shorten(str(value), 200),
            ]
            for name, value in (record.metrics or {}).items()
        ]

    def baselines(self, seed: Record) -> Rows:
        return [
            ["name", "lines", "score"],
            ["starting program", str(seed.nodes), show_score(seed.score)],
        ]

    def step(self, record: Record, parent: Record | None) -> str:
        return (
            difference(parent.text, record.text, f"#{parent.id}", f"#{record.id}")
            if parent
            else record.text
        )


def difference(old: str, new: str, old_name: str, new_name: str) -> str:
    """A unified diff that `patch` takes."""
    lines = difflib.unified_diff(lines_of(old), lines_of(new), old_name, new_name)
    return "".join(
        line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n" for line in lines
    )
