"""Starting and resuming runs. All that can be checked is checked before a folder is made."""

import contextlib
import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from evolve.config.overrides import Options
from evolve.config.schema import Config
from evolve.errors import RunError
from evolve.formulas import tasks
from evolve.formulas.prompts import load_templates
from evolve.formulas.source import copy_problem
from evolve.lifecycle.interrupts import stop_requests
from evolve.lifecycle.preparation import connected, loaded_workers, require_proposer, scored_seeds
from evolve.lifecycle.rescoring import locate_problem, require_same_problem, rescore_run
from evolve.llm.providers import endpoint_for
from evolve.population.islands import Population
from evolve.search import budget
from evolve.search.controller import Controller
from evolve.search.state import Ledger
from evolve.store import folders
from evolve.store.database import Store
from evolve.store.records import Baseline, Brief, Progress
from evolve.workers.pool import Pool
from evolve_evaluator.errors import InputError

if TYPE_CHECKING:
    from evolve.search.ensemble import Ensemble

log = logging.getLogger(__name__)


class Observer:
    """Is told how a run goes. This one ignores it."""

    def began(self, folder: Path, brief: Brief, baselines: dict[str, Baseline]) -> None:
        pass

    def advanced(self, ledger: Ledger) -> None:
        pass


def start_run(config: Config, options: Options, out: Path | None, observer: Observer) -> Path:
    config = options.apply(config)
    require_proposer(config)
    progress = Progress(budget.first_limits(config, options.budget()))
    endpoints = [endpoint_for(model) for model in config.models]
    templates = load_templates(config.llm.prompts)
    if out:
        folders.check_unused(out)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(loaded_workers(config))
        seeds = scored_seeds(pool)
        measuring = pool.submit(tasks.measure_baselines)
        brief, baselines = pool.submit(tasks.describe).result(), measuring.result()
        ensemble = stack.enter_context(connected(endpoints, config, templates, brief, seeds[0]))

        folder = out or folders.unused_name(_label(config))
        with folders.staged(folder) as draft, folders.open_store(draft, create=True) as store:
            copy_problem(config, draft / folders.PROBLEM)
            store.put("created", datetime.now(UTC))
            facts = {"config": config, "prompts": templates, "brief": brief, "baselines": baselines}
            for name, value in {**facts, "progress": progress}.items():
                store.put(name, value)
            stored = [
                seed for seed in store.add_candidates(seeds, 0.0) if seed.verdict.loss is not None
            ]
            store.put_population(
                Population.from_seeds(stored, config.search.islands, brief.rules.min_gain)
            )
            store.commit()
        with folders.locked(folder), folders.open_store(folder) as store:
            _search(folder, store, config, pool, ensemble, observer)
    return folder


def resume_run(folder: Path, options: Options, rescore: bool, observer: Observer) -> Path:
    with (
        folders.locked(folder),
        folders.open_store(folder) as store,
        contextlib.ExitStack() as stack,
    ):
        config = options.apply_on_resume(store.get("config", Config))
        require_proposer(config)
        progress, brief = store.get("progress", Progress), store.get("brief", Brief)
        progress.limits = budget.extended_limits(config, progress, options.budget())
        config, located = locate_problem(config, folder, brief, rescore)
        if progress.state == "finished" and budget.used_up(progress) and not rescore:
            log.warning(
                "This run has used its budget. Add to it with --time, --candidates or --calls."
            )
            return folder
        endpoints = [] if budget.used_up(progress) else [endpoint_for(m) for m in config.models]
        templates = store.get("prompts", dict[str, str])
        if "llm.prompts" in options.settings:
            templates = load_templates(config.llm.prompts)

        pool = stack.enter_context(loaded_workers(located))
        current = pool.submit(tasks.describe).result()
        if rescore:
            rescore_run(store, pool, current, scored_seeds(pool))
            copy_problem(located, folder / folders.PROBLEM)
        else:
            require_same_problem(brief, current)
        seed = store.population().seeds[0]
        ensemble = stack.enter_context(connected(endpoints, config, templates, current, seed))
        for name, value in {"config": config, "prompts": templates, "progress": progress}.items():
            store.put(name, value)
        _search(folder, store, config, pool, ensemble, observer)
    return folder


def _search(
    folder: Path,
    store: Store,
    config: Config,
    pool: Pool,
    ensemble: "Ensemble | None",
    observer: Observer,
) -> None:
    """Run the loop, and store how it ended. An interruption is raised once all is saved."""
    ledger = Ledger(store, config.search.mutation)
    progress = ledger.progress
    with stop_requests() as stop:
        progress.state, progress.message = "running", None
        ledger.save()
        folders.mark_started(folder)
        _announce(folder, config, progress, pool)
        observer.began(
            folder, store.get("brief", Brief), store.get("baselines", dict[str, Baseline])
        )
        try:
            Controller(config, ledger, pool, ensemble, stop).run(observer.advanced)
        except (RunError, InputError) as error:
            store.rollback()
            progress.state, progress.message = "failed", str(error)
            ledger.save()
            raise
        progress.state = "interrupted" if stop.is_set() else "finished"
        ledger.save()
    if stop.is_set():
        raise KeyboardInterrupt


def _announce(folder: Path, config: Config, progress: Progress, pool: Pool) -> None:
    workers = f"{pool.size} worker{'s' * (pool.size > 1)}"
    log.info("Run %s on %s, until %s.", folder, workers, budget.describe(progress.limits))
    if config.search.mutation and pool.size > config.search.islands:
        log.info(
            "Mutation uses one worker an island. To use all: --set search.islands=%d", pool.size
        )
    if not config.models:
        log.info("No model is used, only built-in mutation. To add one: --model PROVIDER/NAME")


def _label(config: Config) -> str:
    return Path(config.table.file or config.problem).stem
