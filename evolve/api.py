"""These are the commands as Python functions. Progress goes to the logger `evolve`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from evolve.config.loading import load_config, with_overrides
from evolve.config.overrides import Options
from evolve.config.schema import Config
from evolve.formulas.loading.objects import pickled
from evolve.formulas.loading.source import OBJECT
from evolve.lifecycle.checks import score_formula
from evolve.lifecycle.launch import Observer, resume_run, start_run
from evolve.results.reading import Run, read_run
from evolve.store.database import Store
from evolve.store.folders import find_run
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.problem import Problem

PathLike: TypeAlias = str | os.PathLike[str]

_problems: dict[Path, bytes] = {}
"""This has each run's pickled problem by its folder, so that `resume` need not be given it."""


class _Remembering(Observer):
    """This observer remembers a run's pickled problem, so that `resume` can find it by folder."""

    def __init__(self, problem: bytes | None) -> None:
        self._problem = problem

    def began(self, folder: Path, store: Store) -> None:
        _problems.pop(folder.resolve(), None)
        if self._problem:
            _problems[folder.resolve()] = self._problem


def run(
    config: PathLike | Problem = "radar",
    *,
    out: PathLike | None = None,
    time: float | str | None = None,
    candidates: int | None = None,
    calls: int | None = None,
    max_cost: float | None = None,
    stop_at: float | None = None,
    models: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> Run:
    """Start a run from a TOML file, a shipped config's name or a problem, and wait for its end.

    `settings` sets any config value by its dotted key, as in `{"seed": 1, "search.islands": 8}`.
    An interrupt saves the run, and then raises `KeyboardInterrupt`.
    """
    options = Options(time, candidates, calls, max_cost, models, stop_at, settings=settings or {})
    folder = None if out is None else Path(out)
    loaded, problem = _load(config)
    return open_run(start_run(loaded, options, folder, _Remembering(problem), problem))


def resume(
    folder: PathLike | None = None,
    *,
    time: float | str | None = None,
    candidates: int | None = None,
    calls: int | None = None,
    max_cost: float | None = None,
    stop_at: float | None = None,
    models: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    rescore: bool = False,
    problem: Problem | None = None,
) -> Run:
    """Continue a run, by default the latest under `runs/`, and wait for its end.

    The run uses what is left of its budget, plus any `time`, `candidates`, `calls` or `max_cost`
    given here. If another process started the run on a problem object, pass that object again as
    `problem`.
    """
    options = Options(time, candidates, calls, max_cost, models, stop_at, settings=settings or {})
    found = find_run(folder)
    sent = _problems.get(found.resolve()) if problem is None else pickled(problem)
    return open_run(resume_run(found, options, rescore, _Remembering(sent), sent))


def open_run(folder: PathLike | None = None) -> Run:
    """Read a run, finished or not. By default the latest under `runs/`."""
    return read_run(folder).run


def score(
    formula: str, config: PathLike | Problem = "radar", *, settings: Mapping[str, Any] | None = None
) -> Verdict:
    """Pass a formula as it is written, or a baseline's name, through the cascade."""
    loaded, problem = _load(config)
    return score_formula(formula, with_overrides(loaded, settings or {}), problem)[0]


def _load(config: PathLike | Problem) -> tuple[Config, bytes | None]:
    if isinstance(config, str | os.PathLike):
        return load_config(config), None
    return Config(problem=OBJECT), pickled(config)
