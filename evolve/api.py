"""These are the commands as Python functions. Progress goes to the logger `evolve`."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from evolve.config.loading import load_config, with_overrides
from evolve.config.overrides import Options
from evolve.config.schema import FUNCTION, Config
from evolve.config.tasks import TIMEOUT
from evolve.formulas.loading.objects import pickled
from evolve.formulas.loading.source import OBJECT
from evolve.lifecycle.checks import score_formula
from evolve.lifecycle.kinds import Given
from evolve.lifecycle.launch import Observer, resume_run, start_run
from evolve.programs.loading.function import function_task
from evolve.results.reading import Run, read_run
from evolve.store.database import Store
from evolve.store.folders import DATABASE, find_run
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.problem import Problem

PathLike: TypeAlias = str | os.PathLike[str]

_problems: dict[Path, Given] = {}
"""This has each run's problem object by its folder, so that `resume` need not be given it."""


class _Remembering(Observer):
    """This observer remembers a run's problem object, so that `resume` can find it by folder."""

    def __init__(self, problem: Given) -> None:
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


def optimize(
    start: str | Mapping[str, str] | None,
    evaluate: Callable[..., Any],
    *,
    description: str = "",
    cases: Iterable[Any] | None = None,
    validation_cases: Iterable[Any] | None = None,
    test_cases: Iterable[Any] | None = None,
    objectives: Sequence[str] = (),
    require: Sequence[str] = (),
    rules: Sequence[str] = (),
    out: PathLike | None = None,
    time: float | str | None = None,
    candidates: int | None = None,
    calls: int | None = None,
    max_cost: float | None = None,
    stop_at: float | None = None,
    models: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    rescore: bool = False,
) -> Run:
    """Improve a text, or a dict of texts, so that a function gives it a better score.

    `evaluate(candidate)`, or `evaluate(candidate, case)` if there are cases, runs in the sandbox.
    It returns a number, a dict of metrics, or a number with a dict or a text of feedback. If `out`
    holds an earlier run of this function, that run is resumed, and with `rescore` scored anew.

    The best must meet each condition in `require`, such as `seconds <= 0.5`. With `rules` in words,
    a further call reads each would-be best, which is rejected if it breaks one.
    """
    task = function_task(start, evaluate, description, (cases, validation_cases, test_cases))
    named = {
        "program.description": description,
        "program.objectives": [objectives] if isinstance(objectives, str) else objectives,
        "program.require": require,
        "program.rules": rules,
    }
    settings = {key: value for key, value in named.items() if value} | dict(settings or {})
    options = Options(time, candidates, calls, max_cost, models, stop_at, settings=settings)
    folder = None if out is None else Path(out)
    if folder and (folder / DATABASE).exists():
        options = options.for_same_run(read_run(folder).config)
        return open_run(resume_run(folder, options, rescore, _Remembering(task), task))
    config = with_overrides(Config(problem=FUNCTION), {"worker.timeout": TIMEOUT})
    return open_run(start_run(config, options, folder, _Remembering(task), task))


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
