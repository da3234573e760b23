"""How a run of programs is shown."""

import difflib

from evolve.results.presentation import Figures, Rows
from evolve.store.records import Record, show_score
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.blocks import lines_of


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
        figures = self.results(seed)
        return [["name", *figures], ["starting program", *(text for _, text in figures.values())]]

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
