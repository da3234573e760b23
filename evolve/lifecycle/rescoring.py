"""Noticing that a run's problem has changed, and scoring the population anew if asked to."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from evolve.config.schema import Config
from evolve.formulas import tasks
from evolve.formulas.source import digest, main_file, relocated
from evolve.population.islands import Candidate, Island, Population, front_of
from evolve.store.database import Store
from evolve.store.folders import PROBLEM
from evolve.store.records import Brief, Progress
from evolve.workers.pool import Pool
from evolve_evaluator.errors import InputError

log = logging.getLogger(__name__)

_ADVICE = "Old and new scores must not mix: resume with --rescore, or undo the change."


def locate_problem(
    config: Config, folder: Path, brief: Brief, rescore: bool
) -> tuple[Config, Config]:
    """The config to store, and the one to load: the original problem, or else the run's copy."""
    copy = relocated(config, (folder / PROBLEM).resolve())
    original = main_file(config)
    places = [config] if original and original.is_absolute() and original.exists() else []
    places += [copy] if not places or (folder / PROBLEM).exists() else []
    changed = [place for place in places if digest(place) != brief.digest]
    if changed and not rescore:
        raise InputError(f"The problem has changed ({main_file(changed[0])}). {_ADVICE}")
    if changed and changed[0] is copy:
        # The copy was edited, so from now on the run has no original.
        return relocated(config, Path(PROBLEM)), copy
    return config, places[0]


def require_same_problem(stored: Brief, current: Brief) -> None:
    """Catch what no file shows: a change in a module that is imported, or in data that is read."""
    same = stored.variables.keys() == current.variables.keys() and stored.rules == current.rules
    if stored.probe and current.probe:
        same = same and len(stored.probe) == len(current.probe)
        same = same and all(map(_close, stored.probe, current.probe))
    if not same:
        raise InputError(f"The problem's variables, rules or seeds' losses have changed. {_ADVICE}")


def _close(old: float | None, new: float | None) -> bool:
    """Up to the rounding by which machines differ."""
    if old is None or new is None:
        return old is new
    return math.isclose(old, new, rel_tol=1e-6, abs_tol=1e-12)


def rescore_run(store: Store, pool: Pool, brief: Brief, seeds: list[Candidate]) -> None:
    """Give each living formula a new record, descended from its old one. Does not commit."""
    old = store.population()
    living = {c.id: c for group in (old.front, *(i.members for i in old.islands)) for c in group}
    log.info("Scoring %d formulas again.", len(living))
    futures = [pool.submit(tasks.score_as_written, [c.verdict.formula]) for c in living.values()]
    scored = [
        replace(future.result()[0], origin="rescore", parents=(before.id,), idea=before.idea)
        for before, future in zip(living.values(), futures, strict=True)
    ]
    seconds = store.get("progress", Progress).seconds
    store.mark_all_outdated()
    seeds = [s for s in store.add_candidates(seeds, seconds) if s.verdict.loss is not None]
    new = dict(zip(living, store.add_candidates(scored, seconds), strict=True))
    islands = [Island.of([*seeds, *(new[c.id] for c in each.members)]) for each in old.islands]
    front = front_of([*seeds, *new.values()], brief.rules.min_gain)
    store.put_population(Population(seeds, islands, front, brief.rules.min_gain))
    store.put("brief", brief)
    store.put("baselines", pool.submit(tasks.measure_baselines).result())
