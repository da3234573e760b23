"""Noticing that a run's problem has changed, and scoring the population anew if asked to."""

import logging
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from evolve.config.schema import Config
from evolve.lifecycle.kinds import Setup, setup_for
from evolve.population.front import front_of
from evolve.population.islands import Island, Population
from evolve.search.kind import Kind, Survey
from evolve.store.database import Store
from evolve.store.folders import PROBLEM
from evolve.store.records import ProblemSummary, Progress
from evolve.workers.pool import Pool
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError

log = logging.getLogger(__name__)

_ADVICE = "Old and new scores must not mix: resume with --rescore, or undo the change."


def locate_problem(
    config: Config, pickled: bytes | None, folder: Path, summary: ProblemSummary, rescore: bool
) -> tuple[Config, Setup]:
    """The config to store, and what to load: the original problem, or else the run's copy."""
    original = setup_for(config, pickled)

    def moved_to(place: Path) -> Config:
        return config.model_copy(update=original.source.relocation(place))

    copy = setup_for(moved_to((folder / PROBLEM).resolve()), pickled)
    main = original.source.main_file()
    places = [original] if main and main.is_absolute() and main.exists() else []
    places += [copy] if not places or (folder / PROBLEM).exists() else []
    changed = [place for place in places if digest(place.source) != summary.digest]
    if changed and not rescore:
        raise InputError(f"The problem has changed ({changed[0].source.main_file()}). {_ADVICE}")
    if changed and changed[0] is copy:
        # The copy was edited, so from now on the run has no original.
        return moved_to(Path(PROBLEM)), copy
    return config, places[0]


def require_same_problem(stored: ProblemSummary, current: ProblemSummary) -> None:
    """Catch what no file shows: a change in a module that is imported, or in data that is read."""
    same = stored.variables.keys() == current.variables.keys() and stored.rules == current.rules
    if stored.probe and current.probe:
        same = same and len(stored.probe) == len(current.probe)
        close = partial(_close, min(1e-12, stored.rules.gamma))
        same = same and all(map(close, stored.probe, current.probe))
    if not same:
        raise InputError(f"The problem's variables, rules or seeds' losses have changed. {_ADVICE}")


def _close(floor: float, old: float | None, new: float | None) -> bool:
    """Up to the rounding by which machines differ."""
    if old is None or new is None:
        return old is new
    return math.isclose(old, new, rel_tol=1e-6, abs_tol=floor)


def rescore_run(store: Store, pool: Pool, kind: Kind, found: Survey) -> None:
    """Give each living candidate a new record, descended from its old one. Does not commit."""
    old, min_gain = store.population(kind.niche), found.summary.rules.min_gain
    living = {c.id: c for group in (old.front, *(i.members for i in old.islands)) for c in group}
    log.info("Scoring %d candidates again.", len(living))
    futures = [pool.submit(kind.score(candidate.text)) for candidate in living.values()]
    scored = [
        replace(future.result(), origin="rescore", parents=(before.id,), idea=before.idea)
        for before, future in zip(living.values(), futures, strict=True)
    ]
    seconds = store.get("progress", Progress).seconds
    store.mark_all_outdated()
    seeds = [s for s in store.add_candidates(found.seeds, seconds) if s.verdict.loss is not None]
    new = dict(zip(living, store.add_candidates(scored, seconds), strict=True))
    islands = [Island.of([*seeds, *(new[c.id] for c in each.members)]) for each in old.islands]
    front = front_of([*seeds, *new.values()], min_gain)
    store.put_population(Population(seeds, islands, front, min_gain))
    store.put_summary(found.summary)
