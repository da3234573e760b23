"""This helper stores a run of programs with chosen figures, for the tests that read one."""

import shutil
from dataclasses import replace
from pathlib import Path

from evolve.config.schema import Config
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Evaluation
from evolve.programs.summary import CaseCounts, ProgramSummary, objectives_of
from evolve.results.reading import read_run
from evolve.store import folders
from evolve.store.records import Comparison
from tests.support import DATA


def measured(score, *, reported=None, cases=None, standard_error=0.0, **metrics):
    """Return the evaluation of a program whose evaluator `reported` those further metrics."""
    return Evaluation(
        4,
        "ok",
        {"score": score, "lines": 10} | metrics,
        cases=cases or {},
        diagnostics={"combined_score": score} | (reported or {}),
        standard_error=standard_error,
    )


def store_run(start, best, compared=None, tests=({}, {}), counts=(), problem="program", **program):
    """Store a run of a start and one more program, and read it.

    `compared` has the fields of a comparison after `best_id`, and `tests` has the two programs'
    test metrics. The keywords are settings under `[program]`.
    """
    shutil.copytree(DATA / "release-2" / "program-run", "run")
    with folders.open_store(Path("run")) as store:
        config = store.get("config", Config)
        settings = config.program.model_copy(update=program)
        store.put("config", config.model_copy(update={"program": settings, "problem": problem}))
        summary = replace(
            store.get("summary", ProgramSummary),
            objectives=objectives_of(settings.objectives),
            case_counts=CaseCounts(*counts),
        )
        store.put_problem(summary, summary.ranking)
        store.mark_all_outdated()
        batch = [
            Candidate("x = 1\n", start, origin="seed"),
            Candidate("x = 2\n", best, origin="model", parents=(-1,)),
        ]
        added = store.add_candidates(batch, 1)
        archive = Archive.from_seeds(added, 1, summary.ranking)
        store.put_archive(archive)
        store.put_test_metrics({each.id: x for each, x in zip(added, tests, strict=True)})
        if compared:
            store.put("comparison", Comparison(archive.best.id, *compared))
        store.commit()
    return read_run("run")
