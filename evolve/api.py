"""The commands as Python functions. Progress goes to the logger `evolve`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from evolve.config.loading import load_config
from evolve.config.overrides import Options
from evolve.lifecycle.checks import score_formula
from evolve.lifecycle.launch import Observer, resume_run, start_run
from evolve.results.reading import Run, read_run
from evolve.store.folders import find_run
from evolve_evaluator.cascade import Verdict

PathLike: TypeAlias = str | os.PathLike[str]


def run(
    config: PathLike = "radar",
    *,
    out: PathLike | None = None,
    time: float | str | None = None,
    candidates: int | None = None,
    calls: int | None = None,
    max_cost: float | None = None,
    models: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> Run:
    """Start a run from a TOML file or a shipped config's name, and wait for its end.

    `settings` sets any config value by its dotted key, as in `{"seed": 1, "search.islands": 8}`.
    """
    options = Options(time, candidates, calls, max_cost, models, settings=settings or {})
    folder = None if out is None else Path(out)
    return open_run(start_run(load_config(config), options, folder, Observer()))


def resume(
    folder: PathLike | None = None,
    *,
    time: float | str | None = None,
    candidates: int | None = None,
    calls: int | None = None,
    max_cost: float | None = None,
    models: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    rescore: bool = False,
) -> Run:
    """Finish a run's budget, and as much more as is given. By default the latest under `runs/`."""
    options = Options(time, candidates, calls, max_cost, models, settings=settings or {})
    return open_run(resume_run(find_run(folder), options, rescore, Observer()))


def open_run(folder: PathLike | None = None) -> Run:
    """Read a run, finished or not. By default the latest under `runs/`."""
    return read_run(folder).run


def score(
    formula: str, config: PathLike = "radar", *, settings: Mapping[str, Any] | None = None
) -> Verdict:
    """Pass a formula as it is written, or a baseline's name, through the cascade."""
    return score_formula(formula, load_config(config, settings))[0]
