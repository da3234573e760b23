"""How a run of formulas is shown."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from evolve.results.presentation import Figures, Rows
from evolve.store.records import Baseline, ProblemSummary, Record, show_loss
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.formula import parse, to_text
from evolve_evaluator.formula.algebra.plain_numbers import spelled
from evolve_evaluator.formula.syntax.tree import variables

_HEADINGS = {"r_squared": "R²", "rms_error": "RMS error", "reduced_chi_squared": "reduced χ²"}


def _heading(figure: str) -> str:
    return _HEADINGS.get(figure, figure.replace("_", " "))


def _r_squared(value: float) -> str:
    """Up to ten digits, so that a close fit does not pass for an exact one."""
    nines = -math.log10(max(1 - value, 1e-8))
    return f"{value:.{max(4, int(nines) + 2)}g}"


@dataclass
class FormulaPresentation:
    summary: ProblemSummary
    known: Mapping[str, Baseline]
    further: Sequence[str] = ()
    """The names of the test figures that the run has beside its losses."""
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
        nodes = {"nodes": (record.nodes, str(record.nodes or "-"))}
        return {**nodes, **self._figures(losses), **self._further(record, self.further)}

    def _further(self, record: Record | Baseline, names: Iterable[str]) -> Figures:
        values = {name: record.test_figures.get(name) for name in names}
        return {
            _heading(name): (x, _r_squared(x) if x and name == "r_squared" else self.show(x))
            for name, x in values.items()
        }

    def selection(self, record: Record) -> Figures:
        return self._figures(
            {"L": record.loss, "L1": record.train_loss, "L2": record.generalization_loss}
        )

    def _figures(self, losses: Mapping[str, float | None]) -> Figures:
        return {name: (loss, self.show(loss)) for name, loss in losses.items()}

    def label(self, record: Record) -> str:
        if record.nodes is None:
            return record.text
        return to_text(spelled(parse(record.text), self.summary.variables))

    def facts(self, record: Record) -> Rows:
        further = self._further(record, record.test_figures)
        facts = {
            "proposed as": record.proposal,
            "change against parent": record.change
            and "+" * (record.change > 0) + self.show(record.change),
            "test loss": record.test_loss is not None and self.show(record.test_loss),
            **{name: text for name, (_, text) in further.items()},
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
        return self.label(record)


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
