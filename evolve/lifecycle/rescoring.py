"""This module notices that a run's problem has changed, and scores the archive anew if asked."""

import contextlib
import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from evolve.config.schema import Config
from evolve.lifecycle.kinds import Given, Setup, setup_for
from evolve.llm.manual import withdraw_request
from evolve.population.archive import Archive
from evolve.population.policy import PolicyState
from evolve.programs.loading.source import TaskSource
from evolve.programs.summary import ProgramSummary
from evolve.search.kind import Kind, Survey
from evolve.store.database import Store
from evolve.store.folders import EXCHANGE, PROBLEM
from evolve.store.records import ProblemSummary, Progress
from evolve.workers.pool import Pool
from evolve.workers.source import Source, copy_source, digest, files_to_copy
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import count_of, printable

log = logging.getLogger(__name__)

_ADVICE = "Old and new scores must not mix: resume with --rescore, or undo the change."
_FILES_NAMED = 3


def locate_problem(
    config: Config, given: Given, folder: Path, store: Store, rescore: bool
) -> tuple[Config, Setup[Any]]:
    """Find the problem of a run being resumed, and return the config to store and its setup.

    The original files are used if they still exist, and otherwise the copy in the run's `folder`.
    If either has changed, raise an `InputError` unless `rescore` is set. If only the copy was
    edited, the returned config points to the copy from now on.
    """
    original = setup_for(config, given)
    summary = store.get("summary", original.summary_type)

    def moved_to(place: Path) -> Config:
        return config.model_copy(update=original.source.relocation(place))

    copy = setup_for(moved_to((folder / PROBLEM).resolve()), given)
    main = original.source.main_file()
    places = [original] if main and main.is_absolute() and main.exists() else []
    if not places or (folder / PROBLEM).exists():
        places.append(copy)
    for place in places:
        change = _change_in(place, summary, place is copy, in_use=place is places[0])
        if change and not rescore:
            raise InputError(f"{change} {_ADVICE}")
        if change and place is copy:
            # The copy was edited, so from now on the run has no original.
            return moved_to(Path(PROBLEM)), copy
        if change:
            break
    return config, places[0]


def _change_in(
    place: Setup[Any], summary: ProblemSummary, is_copy: bool, in_use: bool
) -> str | None:
    """Return a sentence on how a problem's files differ from those of the summary, if they do."""
    source, hashes = place.source, _file_hashes(summary)
    if not (hashes and isinstance(source, TaskSource)):
        if digest(source) == summary.digest:
            return None
        return f"The problem has changed ({source.main_file()}, or a file that goes with it)."
    changes = source.inventory().changes(hashes, is_copy)
    if not in_use:
        changes.pop("removed", None)  # The original has what its copy lacks.
    if not changes:
        return None
    listed = "; ".join(f"{how} {_some_of(names)}" for how, names in changes.items())
    return f"The task's files in {source.folder} have changed: {printable(listed)}."


def _file_hashes(summary: ProblemSummary) -> Mapping[str, str]:
    return summary.file_hashes if isinstance(summary, ProgramSummary) else {}


def _some_of(names: list[str]) -> str:
    more = len(names) - _FILES_NAMED
    return ", ".join(names[:_FILES_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def require_same_problem(stored: ProblemSummary, current: ProblemSummary) -> None:
    """Raise an `InputError` if the problem no longer scores candidates as it did when stored.

    This catches changes that the hash of the problem's files misses, such as in a module that it
    imports or in data that it reads. If each file has its hash, noise is the likelier cause, and
    the user is only told.
    """
    if stored.matches(current):
        return
    if isinstance(stored, ProgramSummary) and stored.signature:
        raise InputError(
            "The start, the function or the cases are not those of this run. Old and new scores "
            "must not mix: give rescore=True, or another out."
        )
    if not _file_hashes(stored):
        raise InputError(f"The problem's variables, rules or seeds' losses have changed. {_ADVICE}")
    log.warning(
        "The start scores differently now, though the task's files are the same. If that is no "
        "noise, but a change outside the task's folder, stop and resume with --rescore."
    )


def renew_copy(source: Source, folder: Path, before: ProblemSummary) -> None:
    """Bring the copy of a problem in the run's `folder` up to date, unless it is the one in use."""
    copy, files = (folder / PROBLEM).resolve(), files_to_copy(source)
    if any(path.is_relative_to(copy) for path in files.values()):
        return
    for path in (copy / name for name in _file_hashes(before).keys() - files.keys()):
        # The names come from the database, which may be someone else's.
        if path.resolve().is_relative_to(copy) and path.is_file():
            path.unlink()
            # An empty folder could still be taken for a case.
            with contextlib.suppress(OSError):
                os.removedirs(path.parent)
    copy_source(source, copy)


def renew_open_requests(folder: Path, progress: Progress, new_ids: Mapping[int, int]) -> None:
    """Withdraw the requests that a person has not answered, so that they are written anew.

    One whose answer is saved stays, and gets the rescored parents, whose ids are in `new_ids`.
    """
    withdrawn = {
        request.number
        for request in progress.open_requests
        if withdraw_request(folder / EXCHANGE, request.number)
    }
    progress.open_requests = [
        replace(request, parents=[new_ids.get(id, id) for id in request.parents])
        for request in progress.open_requests
        if request.number not in withdrawn
    ]
    while progress.manual_requests in withdrawn:
        progress.manual_requests -= 1


def rescore_run(store: Store, pool: Pool, kind: Kind, found: Survey[Any]) -> dict[int, int]:
    """Score the surviving candidates again after the problem has changed, and rebuild the archive.

    Each survivor is stored as a new candidate whose parent is the old one. Return the new ids by
    the old ones. The caller commits.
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
    return {id: candidate.id for id, candidate in new.items()}
