"""This module reads a run as it is stored, and executes nothing from it."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from evolve.config.schema import Config
from evolve.formulas.summary import Baseline, FormulaSummary
from evolve.population.gain import Gain
from evolve.population.ranking import Ranking
from evolve.programs.summary import ProgramSummary
from evolve.results.formulas import FormulaPresentation
from evolve.results.gains import Finding, find_gain
from evolve.results.presentation import Presentation
from evolve.results.programs import ProgramPresentation
from evolve.results.records import Record
from evolve.store import folders
from evolve.store.database import Store
from evolve.store.records import Exchange, ProblemSummary, Progress, StoredCandidate
from evolve_evaluator.errors import InputError

_PRESENTATIONS: dict[str, Any] = {
    FormulaSummary.kind: FormulaPresentation,
    ProgramSummary.kind: ProgramPresentation,
}


@dataclass(frozen=True)
class Run:
    """A Run says what a search has found, and how far it has come."""

    folder: Path
    state: str
    """This is `running`, `finished`, `interrupted` or `failed`."""
    best: Record
    """While no program works yet, this is the starting one, and the front is empty."""
    front: list[Record]
    """This has each candidate that beats all smaller ones, smallest first."""
    baselines: dict[str, Baseline]
    candidates: int
    calls: int
    gain: Gain | None = None
    """The best beat the start by this much when the run ended, on test data if there is any."""
    warnings: list[str] = field(default_factory=list)
    """Each of these sentences gives a reason to take a second look at the best."""

    def formulas(self) -> Iterator[Record]:
        """Yield every stored formula or program, in the order in which they were found."""
        with folders.read_store(self.folder) as store:
            yield from map(presentation_of(store).record, store.all_candidates())


@dataclass(frozen=True)
class RunDetails:
    """RunDetails are a `Run`, with what else the commands need in order to show it."""

    run: Run
    created: datetime
    config: Config
    progress: Progress
    shown: Presentation
    finding: Finding | None
    """This says what the best has gained over the start, if anything can be said yet."""

    @property
    def kind(self) -> str:
        """Return the kind of the run's candidates, as the run has stored it."""
        return self.shown.summary.kind

    @property
    def formula_summary(self) -> FormulaSummary:
        """Return the summary of the problem. Use this only for a run of formulas."""
        assert isinstance(self.shown.summary, FormulaSummary)
        return self.shown.summary

    @property
    def conclusion(self) -> str | None:
        """Return a sentence on how the search turned out, or None if there is nothing to add.

        It says why the search ended before its budget, or else remarks on the best candidate, such
        as that the formula is only a constant.
        """
        return self.shown.conclusion(self.run.best, self.progress)


@dataclass(frozen=True)
class Lineage:
    """A Lineage says where a candidate came from."""

    steps: list[Record]
    """These lead by way of first parents from a seed, or a fresh start, to the candidate itself."""
    exchanges: dict[int, Exchange]
    """These are the calls behind the steps, by id."""
    seed: Record
    """This is the run's first seed, as it scores on the problem today."""

    @property
    def last_proposal(self) -> Record | None:
        """Return the latest step that a model wrote."""
        return next((step for step in reversed(self.steps) if step.call_id), None)

    def contributions(self) -> dict[str, tuple[int, float]]:
        """Return how many of the steps each origin made, and by how much they lowered the loss.

        An origin is what produced a candidate, such as `mutation` or a model's name.
        """
        totals: dict[str, tuple[int, float]] = {}
        current = [step for step in self.steps if not step.outdated]
        # A fresh start has no parent, so its gain is counted from the seed. So is that of a
        # rescored candidate, since its ancestors' losses were measured on another problem.
        path = current if current and current[0].origin == "seed" else [self.seed, *current]
        for parent, child in itertools.pairwise(step for step in path if step.loss is not None):
            if parent.loss is not None and child.loss is not None:
                steps, gain = totals.get(child.origin, (0, 0.0))
                totals[child.origin] = steps + 1, gain + parent.loss - child.loss
        return totals


def presentation_of(store: Store) -> Presentation:
    """Return the presentation for the kind that a run has stored."""
    shown: Presentation = store.kind(_PRESENTATIONS).of(store)
    return shown


def presentation_for(summary: ProblemSummary) -> Presentation:
    """Return the presentation for a problem that has no run yet."""
    shown: Presentation = _PRESENTATIONS[summary.kind](summary)
    return shown


def read_run(folder: str | os.PathLike[str] | None) -> RunDetails:
    """Read the run in that folder, or else the latest, whether or not it is still going."""
    path = folders.find_run(folder)
    with folders.read_store(path) as store:
        shown, progress = presentation_of(store), store.get("progress", Progress)
        front, first = store.front(), store.first_seed()
        leader = _best_of(front, store.get("ranking", Ranking)) if front else first
        best, start = shown.record(leader), shown.record(first)
        comparison = store.comparison()
        if comparison and comparison.best_id != best.id:
            comparison = None  # The run was resumed, and has found another best since.
        if not comparison and progress.state == "finished":
            comparison = shown.exact_comparison(leader, first)
        killed = progress.state == "running" and not folders.is_live(path)
        run = Run(
            folder=path,
            state="interrupted" if killed else progress.state,
            best=best,
            front=[shown.record(each) for each in front],
            baselines=dict(shown.baselines),
            candidates=progress.candidates,
            calls=progress.calls,
            gain=comparison.gain if comparison else None,
            warnings=shown.warnings(leader, first) if best.text != start.text else [],
        )
        noisy = best.standard_error > 0 or shown.summary.probe is None
        finding = find_gain(best, start, comparison, shown.terms, noisy)
        created, config = store.get("created", datetime), store.get("config", Config)
        return RunDetails(run, created, config, progress, shown, finding)


def _best_of(front: list[StoredCandidate], ranking: Ranking) -> StoredCandidate:
    """Pick the best as the search did. A noisy formula's shown losses may be fresher than that."""
    return min(front, key=lambda each: ranking.overall_rank(each.candidate))


def read_lineage(folder: Path, id: int) -> Lineage:
    """Read the candidate with that id, its ancestors, and the calls behind them."""
    with folders.read_store(folder) as store:
        shown = presentation_of(store)

        def record(id: int) -> Record:
            if (stored := store.find(id)) is None:
                advice = "`evolve export --to csv` lists them all."
                raise InputError(f"{folder} has no {shown.noun} {id}. {advice}")
            return shown.record(stored)

        lineage = [record(id)]
        while (parents := lineage[-1].parents) and parents[0] < lineage[-1].id:
            lineage.append(record(parents[0]))
        calls = {step.call_id for step in lineage if step.call_id is not None}
        exchanges = {call_id: store.exchange(call_id) for call_id in calls}
        return Lineage(lineage[::-1], exchanges, shown.record(store.first_seed()))
