"""This module notices that a run's problem has changed, and scores the archive anew if asked."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from evolve.config.schema import Config
from evolve.lifecycle.kinds import Given, Setup, setup_for
from evolve.population.archive import Archive
from evolve.population.policy import PolicyState
from evolve.search.kind import Kind, Survey
from evolve.store.database import Store
from evolve.store.folders import PROBLEM
from evolve.store.records import ProblemSummary, Progress
from evolve.workers.pool import Pool
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import count_of

log = logging.getLogger(__name__)

_ADVICE = "Old and new scores must not mix: resume with --rescore, or undo the change."


def locate_problem(
    config: Config, given: Given, folder: Path, summary: ProblemSummary, rescore: bool
) -> tuple[Config, Setup[Any]]:
    """Find the problem of a run being resumed, and return the config to store and its setup.

    The original files are used if they still exist, and otherwise the copy in the run's `folder`.
    If either has changed, raise an `InputError` unless `rescore` is set. If only the copy was
    edited, the returned config points to the copy from now on.
    """
    original = setup_for(config, given)

    def moved_to(place: Path) -> Config:
        return config.model_copy(update=original.source.relocation(place))

    copy = setup_for(moved_to((folder / PROBLEM).resolve()), given)
    main = original.source.main_file()
    places = [original] if main and main.is_absolute() and main.exists() else []
    if not places or (folder / PROBLEM).exists():
        places.append(copy)
    changed = [place for place in places if digest(place.source) != summary.digest]
    if changed and not rescore:
        where = changed[0].source.main_file()
        raise InputError(
            f"The problem has changed ({where}, or a file that goes with it). {_ADVICE}"
        )
    if changed and changed[0] is copy:
        # The copy was edited, so from now on the run has no original.
        return moved_to(Path(PROBLEM)), copy
    return config, places[0]


def require_same_problem(stored: ProblemSummary, current: ProblemSummary) -> None:
    """Raise an `InputError` if the problem no longer scores candidates as it did when stored.

    This catches changes that the hash of the problem's files misses, such as in a module that it
    imports or in data that it reads.
    """
    if not stored.matches(current):
        raise InputError(f"The problem's variables, rules or seeds' losses have changed. {_ADVICE}")


def rescore_run(store: Store, pool: Pool, kind: Kind, found: Survey[Any]) -> None:
    """Score the surviving candidates again after the problem has changed, and rebuild the archive.

    Each survivor is stored as a new candidate whose parent is the old one. The caller commits.
    """
    old = store.archive(kind.niche)
    survivors = old.survivors
    log.info("Scoring %s again.", count_of(len(survivors), "candidate"))
    futures = [pool.submit(kind.rescore(candidate)) for candidate in survivors.values()]
    rescored = [
        replace(future.result(), origin="rescore", parents=(before.id,), idea=before.idea)
        for before, future in zip(survivors.values(), futures, strict=True)
    ]
    seconds = store.get("progress", Progress).seconds
    store.mark_all_outdated()
    store.put("comparison", None)
    seeds = store.add_candidates(found.seeds, seconds)
    new = dict(zip(survivors, store.add_candidates(rescored, seconds), strict=True))
    archive = Archive.from_seeds(seeds, len(old.islands), found.ranking)
    archive.add(list(new.values()))
    for index, island in enumerate(old.islands):
        archive.settle([new[member.id] for member in island.members], index)
    store.put_archive(archive)
    store.put_problem(found.summary, found.ranking)
    # The ranks that a stall was measured against no longer hold.
    store.put("policy", replace(store.get("policy", PolicyState), records=None, stalled=0))
