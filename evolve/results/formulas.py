"""This module shows a run of formulas."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from evolve.formulas.scoring.verdicts import verdict_of
from evolve.formulas.summary import (
    TEST_LOSSES,
    TEST_SCENARIOS,
    Baseline,
    FormulaSummary,
    further_figures,
    show_loss,
)
from evolve.population.gain import Gain
from evolve.results.digits import show_uncertain
from evolve.results.presentation import Figures, Rows, Terms
from evolve.results.records import Record, record_of
from evolve.results.warnings.formulas import formula_warnings, weighted_loss
from evolve.store.database import Store
from evolve.store.records import Comparison, Progress, StoredCandidate
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import parse, to_text
from evolve_evaluator.formula.algebra.plain_numbers import spelled
from evolve_evaluator.formula.syntax.tree import variables

_HEADINGS = {"r_squared": "R²", "rms_error": "RMS error", "reduced_chi_squared": "reduced χ²"}
_BASELINE_LOSSES = ("train_loss", "generalization_loss", *TEST_LOSSES)


def _is_baseline(seed: Record, baselines: Mapping[str, Baseline]) -> bool:
    """Return whether a record is the formula that the baselines list as `seed`."""
    return "seed" in baselines and baselines["seed"].formula == seed.formula


def _heading(figure: str) -> str:
    return _HEADINGS.get(figure, figure.replace("_", " "))


def _r_squared(value: float) -> str:
    """Write R² in up to ten digits, so that a close fit does not pass for an exact one."""
    nines = -math.log10(max(1 - value, 1e-8))
    return f"{value:.{max(4, int(nines) + 2)}g}"


@dataclass
class FormulaPresentation:
    """FormulaPresentation implements `Presentation` for a run of formulas."""

    summary: FormulaSummary
    baselines: Mapping[str, Baseline] = field(default_factory=dict)
    further: Sequence[str] = ()
    """These name the test figures that the run has beside its losses."""
    noun = "formula"
    measure = "loss L"
    gain = "lowered L by"
    front_title = "the best formula of each size, on test data"
    caveat = (
        "L1 is the training loss and L2 the generalization loss. The search selects on both, so "
        "they flatter; it never sees the test data."
    )
    layers: tuple[str, ...] = ("1 syntax and size", "2 screening", "3 training", "4 generalization")

    config_sections: tuple[str, ...] = ("cascade",)

    @classmethod
    def of(cls, store: Store) -> Self:
        """Make the presentation of a stored run, with a column for each of its test figures."""
        baselines = store.get("baselines", dict[str, Baseline])
        figures = [each.test_figures for each in baselines.values()]
        figures += [further_figures(each.test_metrics or {}) for each in store.front()]
        names = dict.fromkeys(name for each in figures for name in each)
        shown = cls(store.get("summary", FormulaSummary), baselines, list(names))
        seed = shown.record(store.first_seed())
        if seed.repeats > 1 and _is_baseline(seed, baselines):
            # The baseline has single draws of a noisy loss, and the run has since taken means.
            means = {name: getattr(seed, name) for name in _BASELINE_LOSSES}
            baselines["seed"] = replace(baselines["seed"], **means)
        return shown

    @property
    def variables(self) -> Mapping[str, str]:
        """Return the meaning of each of the problem's variables."""
        return self.summary.variables

    @property
    def terms(self) -> Terms:
        """Return the words for a fall in loss since the seed."""
        search_data = "the data that the search used"
        return Terms(self.noun, "seed", "loss", "the test data", search_data, self.summary.percent)

    def record(self, stored: StoredCandidate) -> Record:
        """Return the public view of a stored formula."""
        verdict, tested = verdict_of(stored.candidate), stored.test_metrics or {}
        return record_of(
            stored,
            formula=verdict.formula,
            nodes=verdict.nodes,
            screening_loss=verdict.screening_loss,
            train_loss=verdict.train_loss,
            generalization_loss=verdict.generalization_loss,
            loss=verdict.loss,
            fitness=verdict.fitness,
            change=stored.candidate.change,
            diagnostics=verdict.diagnostics,
            test_loss=tested.get("test_loss"),
            test_generalization_loss=tested.get("test_generalization_loss"),
            test_figures=further_figures(tested),
        )

    def show(self, loss: float | None, standard_error: float = 0.0) -> str:
        """Write a loss, as a percentage if the problem asks for that."""
        return _show_loss(loss, self.summary.percent, standard_error)

    def show_gain(self, gain: float, standard_error: float) -> str:
        """Format a fall in loss, in the same way as a loss."""
        return self.show(gain, standard_error)

    def headline(self, best: Record) -> str:
        """Return the best formula with its two losses, in one line."""
        train, general = self._selection_losses(best)
        return f"best L1 {train}, L2 {general}: {best.formula}"

    def _selection_losses(self, record: Record | Baseline) -> list[str]:
        losses = record.train_loss, record.generalization_loss
        return [self.show(loss, self._error_of(record)) for loss in losses]

    def _error_of(self, record: Record | Baseline) -> float:
        return record.standard_error if isinstance(record, Record) else 0.0

    def contenders(self, best: Record) -> Rows:
        """Return a table of the size and the two losses of the best and of each baseline."""
        contenders: dict[str, Record | Baseline] = {"best": best, **self.baselines}
        rows = [["", "nodes", "training", "generalization"]]
        for name, each in contenders.items():
            rows.append([name, str(each.nodes or "-"), *self._selection_losses(each)])
        return rows

    def results(self, record: Record | Baseline) -> Figures:
        """Return the nodes, the test losses and the further test figures."""
        losses = {"test loss": record.test_loss}
        if any(each.test_generalization_loss is not None for each in self.baselines.values()):
            losses = {"test L1": record.test_loss, "test L2": record.test_generalization_loss}
        nodes = {"nodes": (record.nodes, str(record.nodes or "-"))}
        return {**nodes, **self._figures(record, losses), **self._further(record, self.further)}

    def _further(self, record: Record | Baseline, names: Iterable[str]) -> Figures:
        values = {name: record.test_figures.get(name) for name in names}
        return {
            _heading(name): (x, _r_squared(x) if x and name == "r_squared" else self.show(x))
            for name, x in values.items()
        }

    def selection(self, record: Record) -> Figures:
        """Return the losses by which the search ranked a formula, for display.

        They are the overall loss L, the training loss L1 and the generalization loss L2.
        """
        return self._figures(
            record, {"L": record.loss, "L1": record.train_loss, "L2": record.generalization_loss}
        )

    def _figures(self, record: Record | Baseline, losses: Mapping[str, float | None]) -> Figures:
        error = self._error_of(record)
        return {name: (loss, self.show(loss, error)) for name, loss in losses.items()}

    def label(self, record: Record) -> str:
        """Return the formula, with numbers such as π or 1/3 spelled out."""
        if record.nodes is not None:
            with contextlib.suppress(FormulaError):
                return to_text(spelled(parse(record.text), self.summary.variables))
        return record.text

    def full_text(self, record: Record) -> str:
        """Return the formula as `label` does."""
        return self.label(record)

    def changes(self, folder: Path, record: Record, start: Record) -> None:
        """Return nothing, since a formula is shown whole."""

    def case_table(self, record: Record, start: Record, limit: int) -> None:
        """Return nothing, since a formula has no cases."""

    def result_line(self, folder: Path, best: Record) -> str:
        """Return the best formula itself."""
        return self.label(best)

    def conclusion(self, best: Record, progress: Progress) -> str | None:
        """Say so if a table's best formula is exact, or is only a constant."""
        if progress.early_end:
            return (
                "It stopped early: the best formula is exact to the precision of the data, and "
                "nothing simpler turned up."
            )
        if self.summary.exact_loss is not None and not variables(parse(best.text)):
            return "It found no relation: no formula beats a constant by more than chance would."
        return None

    def exact_comparison(self, best: StoredCandidate, start: StoredCandidate) -> Comparison | None:
        """Compare the stored losses, if the loss is one repeatable number and both are tested."""
        if self.summary.noisy or best.test_metrics is None or TEST_SCENARIOS in best.test_metrics:
            return None
        seed, record = self._tested_seed(start), self.record(best)
        if start.test_metrics is None and not _is_baseline(seed, self.baselines):
            return None
        before, after = seed.test_loss, record.test_loss
        on_test_data = before is not None or after is not None
        if not on_test_data:
            before, after = (weighted_loss(each, self.summary) for each in (seed, record))
        gain = None if before is None or after is None else Gain.exact(before - after)
        return Comparison(record.id, before, after, gain, on_test_data, rounds=0)

    def warnings(self, best: StoredCandidate, start: StoredCandidate) -> list[str]:
        """Return the signs that the best was lucky, or fits only the data that the search saw."""
        records = self.record(best), self._tested_seed(start)
        return list(formula_warnings(*records, self.summary, best.test_metrics is not None))

    def _tested_seed(self, start: StoredCandidate) -> Record:
        """Return the seed's record, with its baseline's test loss if it has none of its own."""
        seed = self.record(start)
        if start.test_metrics is None and _is_baseline(seed, self.baselines):
            return replace(seed, test_loss=self.baselines["seed"].test_loss)
        return seed

    def facts(self, record: Record) -> Rows:
        """Return rows for the formula as proposed, its change in loss, its tests and verdict."""
        rows = []
        if record.proposal:
            rows.append(["proposed as", record.proposal])
        if record.change:
            sign = "+" if record.change > 0 else ""
            rows.append(
                ["change against parent", sign + self.show(record.change, record.standard_error)]
            )
        if record.test_loss is not None:
            rows.append(["test loss", self.show(record.test_loss, record.standard_error)])
        further = self._further(record, record.test_figures)
        rows += [[name, text] for name, (_, text) in further.items()]
        return rows + verdict_rows(record, self.summary.percent, record.standard_error)

    def legend(self, record: Record) -> Rows:
        """Return a table of the formula's variables and their meanings."""
        used, meanings = variables(parse(record.text)), self.summary.variables
        return [["variable", "meaning"]] + [
            [name, meanings[name]] for name in meanings if name in used
        ]

    def baseline_rows(self, seed: Record) -> Rows:
        """Return a table of each baseline's results."""
        contenders: dict[str, Record | Baseline] = dict(self.baselines)
        if seed.standard_error and _is_baseline(seed, self.baselines):
            contenders["seed"] = seed
        return [["name", *self.results(seed)]] + [
            [name, *(text for _, text in self.results(each).values())]
            for name, each in contenders.items()
        ]

    def step(self, record: Record, parent: Record | None) -> str:
        """Return the text that shows a formula in a list of ancestors: the whole formula.

        `parent` is not used, since a formula is too short for a diff to help.
        """
        return self.label(record)


def _show_loss(loss: float | None, percent: bool, standard_error: float) -> str:
    """Write a loss as usual, or in fewer digits if its standard error allows no more."""
    usual = show_loss(loss, percent)
    if loss is None or not standard_error:
        return usual
    scale, unit = (100, "%") if usual.endswith("%") else (1, "")
    return min(show_uncertain(scale * loss, scale * standard_error) + unit, usual, key=len)


def verdict_rows(verdict: Verdict | Record, percent: bool, standard_error: float = 0.0) -> Rows:
    """Return a formula's verdict, losses and diagnostics, in rows without a header."""
    outcome = f"{verdict.status} in layer {verdict.layer}: {verdict.error}"
    losses = {
        "screening loss": verdict.screening_loss,
        "training loss L1": verdict.train_loss,
        "generalization loss L2": verdict.generalization_loss,
        "loss L": verdict.loss,
    }
    rows = [["verdict", outcome if verdict.error else "ok, through all four layers"]]
    if verdict.nodes:
        rows.append(["nodes", str(verdict.nodes)])
    rows += [
        [name, _show_loss(loss, percent, standard_error)]
        for name, loss in losses.items()
        if loss is not None
    ]
    if verdict.fitness is not None:
        rows.append(["fitness", f"{verdict.fitness:.5f}"])
    return rows + [
        [label, value if isinstance(value, str) else show_loss(value, percent)]
        for label, value in verdict.diagnostics.items()
    ]
