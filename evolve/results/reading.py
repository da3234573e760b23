"""A run as it is stored. Reading one runs nothing from it."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from evolve.config.schema import Config
from evolve.population.candidate import shortfall
from evolve.results.formulas import FormulaPresentation
from evolve.results.presentation import Presentation
from evolve.results.programs import ProgramPresentation
from evolve.store import folders
from evolve.store.database import Store
from evolve.store.records import Baseline, Exchange, ProblemSummary, Progress, Record
from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import parse
from evolve_evaluator.formula.syntax.tree import variables


@dataclass(frozen=True)
class Run:
    """What a run has found."""

    folder: Path
    state: str
    """`running`, `finished`, `interrupted` or `failed`."""
    best: Record
    front: list[Record]
    """Each candidate that beats all smaller ones, smallest first."""
    baselines: dict[str, Baseline]
    candidates: int
    calls: int

    def formulas(self) -> Iterator[Record]:
        """Every stored formula or program, in the order found."""
        with folders.read_store(self.folder) as store:
            yield from store.all_records()


@dataclass(frozen=True)
class RunDetails:
    """A `Run`, and what the commands that present it need besides."""

    run: Run
    created: datetime
    config: Config
    summary: ProblemSummary
    progress: Progress

    @property
    def shown(self) -> Presentation:
        return presentation_for(self.summary, self.run.baselines, self.run.front)

    @property
    def conclusion(self) -> str | None:
        """What a search in a table has come to, if its losses do not say it."""
        if self.progress.solved:
            return (
                "It stopped early: the best formula is exact to the precision of the data, and "
                "nothing simpler turned up."
            )
        if self.summary.exact_loss is not None and not variables(parse(self.run.best.text)):
            return "It found no relation: no formula beats a constant by more than chance would."
        return None


@dataclass(frozen=True)
class Lineage:
    """Where a formula came from."""

    steps: list[Record]
    """By way of first parents, from a seed or from a fresh start to the formula itself."""
    exchanges: dict[int, Exchange]
    """The calls behind those, by id."""
    seed: Record
    """The run's first."""

    @property
    def last_proposal(self) -> Record | None:
        """The latest step that a model wrote."""
        return next((step for step in reversed(self.steps) if step.call_id), None)

    def contributions(self) -> dict[str, tuple[int, float]]:
        """For each origin: its steps in the lineage, and how far they lowered the loss L."""
        totals: dict[str, tuple[int, float]] = {}
        # A fresh start has no parent, so its gain is counted from the seed.
        path = [self.seed, *self.steps] if self.steps[0].origin != "seed" else self.steps
        for parent, child in itertools.pairwise(step for step in path if step.loss is not None):
            if child.origin != "rescore" and parent.loss is not None and child.loss is not None:
                steps, gain = totals.get(child.origin, (0, 0.0))
                totals[child.origin] = steps + 1, gain + parent.loss - child.loss
        return totals


def presentation_for(
    summary: ProblemSummary, baselines: Mapping[str, Baseline], front: Sequence[Record] = ()
) -> Presentation:
    if summary.suffix is not None:
        return ProgramPresentation()
    tested: list[Record | Baseline] = [*baselines.values(), *front]
    further = dict.fromkeys(name for each in tested for name in each.test_figures)
    return FormulaPresentation(summary, baselines, list(further))


def rank_of(record: Record) -> tuple[int, float]:
    """Lower is better."""
    return shortfall(record.status, record.layer), record.loss or 0.0


def read_run(folder: str | os.PathLike[str] | None) -> RunDetails:
    path = folders.find_run(folder)
    with folders.read_store(path) as store:
        progress = store.get("progress", Progress)
        front = sorted(store.records(store.front_ids()).values(), key=lambda r: r.nodes or 0)
        killed = progress.state == "running" and not folders.is_live(path)
        run = Run(
            folder=path,
            state="interrupted" if killed else progress.state,
            best=min(front, key=rank_of),
            front=front,
            baselines=store.get("baselines", dict[str, Baseline]),
            candidates=progress.candidates,
            calls=progress.calls,
        )
        created, config = store.get("created", datetime), store.get("config", Config)
        return RunDetails(run, created, config, store.summary(), progress)


def read_lineage(folder: Path, id: int) -> Lineage:
    with folders.read_store(folder) as store:
        lineage = [_record(store, id, folder)]
        while (parents := lineage[-1].parents) and parents[0] < lineage[-1].id:
            lineage.append(_record(store, parents[0], folder))
        calls = {record.call_id for record in lineage if record.call_id is not None}
        exchanges = {call_id: store.exchange(call_id) for call_id in calls}
        return Lineage(lineage[::-1], exchanges, _record(store, 1, folder))


def _record(store: Store, id: int, folder: Path) -> Record:
    if record := store.record(id):
        return record
    noun = presentation_for(store.summary(), {}).noun
    raise InputError(f"{folder} has no {noun} {id}. `evolve export --to csv` lists them all.")
