"""This module starts and resumes runs. It checks all that it can before it makes a folder."""

import contextlib
import logging
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from evolve.config.overrides import Options
from evolve.config.schema import Config
from evolve.config.sections import Budget
from evolve.config.templates import load_templates
from evolve.errors import RunError
from evolve.formulas.summary import Baseline
from evolve.lifecycle.interrupts import Interrupts, handled_interrupts
from evolve.lifecycle.kinds import Given, setup_for
from evolve.lifecycle.preparation import (
    announce,
    connected,
    loaded_workers,
    require_proposer,
    require_variation,
)
from evolve.lifecycle.rescoring import locate_problem, require_same_problem, rescore_run
from evolve.llm.providers import endpoint_for
from evolve.population.archive import Archive
from evolve.population.policy import PolicyState
from evolve.search import budget
from evolve.search.controller import Controller
from evolve.search.kind import Kind
from evolve.search.model_calls import Models
from evolve.search.state import SearchState
from evolve.store import folders
from evolve.store.database import Store
from evolve.store.records import ProblemSummary, Progress
from evolve.workers.pool import Pool
from evolve.workers.source import copy_source
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import count_of

log = logging.getLogger(__name__)


class Observer:
    """An Observer is told how a run goes. This base class ignores it all."""

    def began(self, folder: Path, store: Store) -> None:
        """Note that the run in `folder` is stored, and that its search is about to start."""

    def advanced(self, state: SearchState) -> None:
        """Note the state of the search. This is called many times a second."""

    def interrupted_again(self) -> None:
        """React, inside a signal handler, to a second interrupt while the run is still saving."""


@dataclass(frozen=True)
class _Parts:
    """_Parts bundle what a search needs to start: its config, kind, workers and models."""

    config: Config
    kind: Kind
    pool: Pool
    models: Models
    notices: list[str]
    """The user has already seen these."""
    variation: str


def start_run(
    config: Config,
    options: Options,
    out: Path | None,
    observer: Observer,
    given: Given = None,
) -> Path:
    """Start a run, search until it ends, and return its folder.

    `given` is the problem, if it was given in Python.
    """
    config = options.apply(config)
    require_proposer(config)
    progress = Progress(budget.first_limits(config.budget, options.budget(), config.models))
    asked = config.budget if options.budget() == Budget() else options.budget()
    progress.may_end_early = options.may_end_early or not budget.asks_for_a_count(asked)
    endpoints = [endpoint_for(model) for model in config.models]
    setup = setup_for(config, given)
    templates = load_templates(config.llm.prompts)
    if out:
        folders.check_unused(out)
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(handled_interrupts(observer.interrupted_again))
        pool = stack.enter_context(loaded_workers(setup.source, config))
        surveying, measuring = pool.submit(setup.survey(None)), pool.submit(setup.baselines())
        found, baselines = announce(surveying.result()), measuring.result()
        kind = setup.kind(found, templates, progress.limits.time, pool.size)
        require_variation(config, kind, Archive.from_seeds(found.seeds, 1, found.ranking))
        folder = out or stack.enter_context(folders.new_run_folder(setup.label))
        models = stack.enter_context(connected(endpoints, config, folder))

        with (
            folders.staged_folder(folder) as draft,
            folders.open_store(draft, create=True) as store,
        ):
            copy_source(setup.source, draft / folders.PROBLEM)
            _put(store, created=datetime.now(UTC), baselines=baselines, policy=PolicyState())
            _put(store, config=config, prompts=templates, progress=progress)
            folders.put_files(draft, kind.files(found.seeds[0]))
            seeds = store.add_candidates(found.seeds, seconds=0.0)
            store.put_problem(found.summary, found.ranking)
            store.put_archive(Archive.from_seeds(seeds, config.search.islands, found.ranking))
            store.commit()
        with folders.locked(folder), folders.open_store(folder) as store:
            parts = _Parts(config, kind, pool, models, found.notices, setup.variation)
            _search(folder, store, parts, observer, interrupts)
    return folder


def resume_run(
    folder: Path, options: Options, rescore: bool, observer: Observer, given: Given = None
) -> Path:
    """Go on with a stored run until it ends. With `rescore`, first score its survivors anew."""
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(handled_interrupts(observer.interrupted_again))
        stack.enter_context(folders.locked(folder))
        store = stack.enter_context(folders.open_store(folder))
        config = options.apply_on_resume(store.get("config", Config))
        require_proposer(config)
        progress, summary = store.get("progress", Progress), store.get("summary", ProblemSummary)
        progress.limits = budget.extended_limits(progress, options.budget(), config.models)
        if rescore or options.budget() != Budget():
            progress.may_end_early &= not budget.asks_for_a_count(options.budget())
            if rescore or not budget.reached(progress):
                progress.early_end, progress.review_notes = None, {}
        config, setup = locate_problem(config, given, folder, summary, rescore)
        done = progress.state == "finished" and not store.unjudged_exchanges()
        if done and budget.used_up(progress) and not rescore:
            store.put("progress", progress)  # It may have a new --stop-at.
            store.commit()
            log.warning("%s", _why_it_is_over(progress))
            return folder
        endpoints = [] if budget.used_up(progress) else [endpoint_for(m) for m in config.models]
        anew = "llm.prompts" in options.settings
        templates = (
            load_templates(config.llm.prompts) if anew else store.get("prompts", dict[str, str])
        )

        pool = stack.enter_context(loaded_workers(setup.source, config))
        summary = store.get("summary", setup.summary_type)
        found = announce(pool.submit(setup.survey(None if rescore else summary)).result())
        kind = setup.kind(found, templates, progress.limits.time, pool.size)
        if rescore:
            rescore_run(store, pool, kind, found)
            store.put("baselines", pool.submit(setup.baselines()).result())
            copy_source(setup.source, folder / folders.PROBLEM)
        else:
            require_same_problem(summary, found.summary)
        require_variation(config, kind, store.archive(kind.niche))
        models = stack.enter_context(connected(endpoints, config, folder))
        _put(store, config=config, prompts=templates, progress=progress)
        parts = _Parts(config, kind, pool, models, found.notices, setup.variation)
        _search(folder, store, parts, observer, interrupts)
    return folder


def _why_it_is_over(progress: Progress) -> str:
    if budget.reached(progress):
        return "This run has reached its --stop-at. Give a harder one, or another budget alone."
    if progress.early_end:
        return (
            f"This run has found {progress.early_end}. To search on, give --candidates or --calls."
        )
    return "This run has used its budget. Add to it with --time, --candidates or --calls."


def _put(store: Store, **facts: object) -> None:
    for name, value in facts.items():
        store.put(name, value)


def _search(
    folder: Path, store: Store, parts: _Parts, observer: Observer, interrupts: Interrupts
) -> None:
    """Run the loop, and store how it ended."""
    config = parts.config
    state = SearchState(store, parts.kind, config.seed, config.search.mutation, parts.notices)
    progress = state.progress
    published = None

    def observe(state: SearchState) -> None:
        nonlocal published
        if (best := state.archive.best).id != published:
            folders.put_files(folder, parts.kind.files(best))
            published = best.id
        observer.advanced(state)

    interrupts.deferred = True
    progress.state, progress.message = "running", None
    state.save()
    folders.mark_started(folder)
    _say_plan(folder, parts, progress)
    observer.began(folder, store)
    # Without baselines, the front's test figures are read against those of the first seed.
    has_baselines = bool(store.get("baselines", dict[str, Baseline]))
    references = [seed for seed in state.archive.seeds[:1] if seed.scored and not has_baselines]
    loop = Controller(
        state, parts.kind, parts.pool, parts.models, config.search, config.seed, references
    )
    try:
        loop.run(interrupts.stop, observe)
    except (RunError, InputError) as error:
        store.rollback()
        progress.state, progress.message = "failed", str(error)
        state.save()
        raise
    progress.state = "interrupted" if interrupts.stop.is_set() else "finished"
    state.save()


def _say_plan(folder: Path, parts: _Parts, progress: Progress) -> None:
    config, pool, method = parts.config, parts.pool, parts.variation
    workers = count_of(pool.size, "worker")
    log.info("Run %s on %s, until %s.", folder, workers, budget.describe(progress.limits))
    if config.search.mutation and pool.size > config.search.islands:
        log.info(
            "Mutation uses one worker an island. To use all: --set search.islands=%d", pool.size
        )
    if not config.models:
        log.info("No model is used, only built-in %s. To add one: --model PROVIDER/NAME", method)
