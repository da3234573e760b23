"""This module starts and resumes runs. It checks all that it can before it makes a folder."""

import contextlib
import logging
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evolve.config.overrides import Options
from evolve.config.schema import Config
from evolve.config.sections import Budget
from evolve.config.templates import load_templates
from evolve.errors import RunError
from evolve.lifecycle.interrupts import Interrupts, handled_interrupts
from evolve.lifecycle.kinds import Given, Setup, setup_for
from evolve.lifecycle.preparation import (
    announce,
    connected,
    loaded_workers,
    require_proposer,
    require_variation,
)
from evolve.lifecycle.rescoring import (
    locate_problem,
    renew_copy,
    renew_open_requests,
    require_same_problem,
    rescore_run,
)
from evolve.llm.providers import endpoint_for
from evolve.population.archive import Archive
from evolve.population.policy import PolicyState
from evolve.population.ranking import Ranking
from evolve.search import budget
from evolve.search.controller import Controller
from evolve.search.kind import Kind, Survey
from evolve.search.model_calls import Models
from evolve.search.state import SearchState, ending_was_cut_short
from evolve.search.ticker import Ticker
from evolve.store import folders
from evolve.store.database import Store
from evolve.store.records import Progress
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
    only_finishing: bool = False
    """This is set for a resume that has no budget, and takes the time to measure what is left."""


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
        ticker = stack.enter_context(Ticker("Loading the problem"))
        pool = stack.enter_context(loaded_workers(setup.source, config))
        ticker.doing = "Evaluating the start"
        surveying, measuring = pool.submit(setup.survey(None)), pool.submit(setup.baselines())
        found = announce(surveying.result())
        ticker.doing = "Measuring the baselines"
        baselines = measuring.result()
        kind = setup.kind(found, templates, progress.limits.time, pool.size)
        require_variation(config, kind, Archive.from_seeds(found.seeds, 1, found.ranking))
        folder = out or stack.enter_context(folders.new_run_folder(setup.label))
        ticker.doing = "Connecting to the models"
        models = stack.enter_context(connected(endpoints, config, folder))

        ticker.doing = "Copying the problem into the run's folder"
        with (
            folders.staged_folder(folder) as draft,
            folders.open_store(draft, create=True) as store,
        ):
            copy_source(setup.source, draft / folders.PROBLEM)
            _put(store, created=datetime.now(UTC), baselines=baselines, policy=PolicyState())
            _put(store, config=config, prompts=templates, progress=progress)
            seeds = store.add_candidates(found.seeds, seconds=0.0)
            store.put_problem(found.summary, found.ranking)
            archive = Archive.from_seeds(seeds, config.search.islands, found.ranking)
            store.put_archive(archive)
            folders.put_files(draft, kind.files(archive.best))
            store.commit()
        ticker.stop()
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
        ticker = stack.enter_context(Ticker("Loading the problem"))
        stack.enter_context(folders.locked(folder))
        store = stack.enter_context(folders.open_store(folder))
        config = options.apply_on_resume(store.get("config", Config))
        require_proposer(config)
        progress = store.get("progress", Progress)
        progress.limits = budget.extended_limits(progress, options.budget(), config.models)
        if rescore or options.budget() != Budget():
            progress.may_end_early &= not budget.asks_for_a_count(options.budget())
            if rescore or not budget.reached(progress):
                progress.early_end, progress.review_notes = None, {}
        config, setup = locate_problem(config, given, folder, store, rescore)
        anew = "llm.prompts" in options.settings
        templates = (
            load_templates(config.llm.prompts) if anew else store.get("prompts", dict[str, str])
        )
        best_files = _stored_best_files(store, setup, templates)
        spent = budget.used_up(progress)
        if spent and not rescore and _left_nothing_undone(progress, store):
            folders.put_files(folder, best_files)
            store.put("progress", progress)  # It may have a new --stop-at.
            store.commit()
            log.warning("%s", _why_it_is_over(progress))
            return folder
        endpoints = [] if spent else [endpoint_for(model) for model in config.models]

        pool = stack.enter_context(loaded_workers(setup.source, config))
        ticker.doing = "Evaluating the start"
        summary = store.get("summary", setup.summary_type)
        found = announce(pool.submit(setup.survey(None if rescore else summary)).result())
        kind = setup.kind(found, templates, progress.limits.time, pool.size)
        if rescore:
            ticker.doing = "Scoring the candidates again"
            renew_open_requests(folder, progress, rescore_run(store, pool, kind, found))
            store.put("baselines", pool.submit(setup.baselines()).result())
            ticker.doing = "Copying the problem into the run's folder"
            renew_copy(setup.source, folder, summary)
        else:
            require_same_problem(summary, found.summary)
        archive = store.archive(kind.niche)
        require_variation(config, kind, archive)
        ticker.doing = "Connecting to the models"
        models = stack.enter_context(connected(endpoints, config, folder))
        ticker.stop()
        _put(store, config=config, prompts=templates, progress=progress)
        # After a rescore the best may have other files, or none if nothing works any more.
        folders.remove_files(folder, best_files.keys() - kind.files(archive.best).keys())
        finishing = spent and not rescore and options.budget() == Budget()
        parts = _Parts(config, kind, pool, models, found.notices, setup.variation, finishing)
        _search(folder, store, parts, observer, interrupts)
    return folder


def _left_nothing_undone(progress: Progress, store: Store) -> bool:
    """Return whether a run has finished, with no reply left to judge and nothing to measure."""
    if progress.state != "finished":
        return False
    return not (store.unjudged_exchanges() or ending_was_cut_short(store))


def _stored_best_files(
    store: Store, setup: Setup[Any], templates: dict[str, str]
) -> dict[str, bytes]:
    """Return the files of the best that a run has stored, without loading its problem."""
    summary, ranking = store.get("summary", setup.summary_type), store.get("ranking", Ranking)
    stored = Survey(summary, ranking, [store.first_seed().candidate], notices=[], seconds=0.0)
    kind = setup.kind(stored, templates, seconds=None, workers=1)
    return kind.files(store.archive(kind.niche).best)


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
    mutating = config.search.mutation
    state = SearchState(folder, store, parts.kind, config.seed, mutating, parts.notices)
    progress = state.progress
    interrupts.deferred = True
    progress.state, progress.message = "running", None
    state.save()
    folders.mark_started(folder)
    _say_plan(folder, parts, progress)
    observer.began(folder, store)
    loop = Controller(state, parts.kind, parts.pool, parts.models, config.search, config.seed)
    extra_seconds = math.inf if parts.only_finishing else budget.ending_seconds(progress)
    try:
        loop.run(interrupts.stop, observer.advanced, extra_seconds)
    except (RunError, InputError) as error:
        state.record_failure(str(error))
        raise
    progress.state = "interrupted" if interrupts.stop.is_set() else "finished"
    state.save()


def _say_plan(folder: Path, parts: _Parts, progress: Progress) -> None:
    config, pool, method = parts.config, parts.pool, parts.variation
    workers = count_of(pool.size, "worker")
    if parts.only_finishing:
        log.info("The search of %s is over. Measuring what is left, on %s.", folder, workers)
        return
    log.info("Run %s on %s, until %s.", folder, workers, budget.describe(progress.limits))
    if config.search.mutation and pool.size > config.search.islands:
        log.info(
            "Mutation uses one worker an island. To use all: --set search.islands=%d", pool.size
        )
    if not config.models:
        log.info("No model is used, only built-in %s. To add one: --model PROVIDER/NAME", method)
