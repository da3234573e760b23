"""This module builds a problem from its source. It runs the user's code, so only workers use it."""

import contextlib
import importlib
import os
import pickle
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evolve.config.schema import is_python_file
from evolve.config.sections import CascadeSettings
from evolve.formulas.loading.members import UserProblem, owner_of_members
from evolve.formulas.loading.source import OBJECT, ProblemSource
from evolve_evaluator.errors import InputError
from evolve_evaluator.formula import Array, Formula
from evolve_evaluator.problem import FullProblem, Split
from evolve_evaluator.rules import Rules
from evolve_evaluator.tracebacks import user_traceback

if TYPE_CHECKING:
    from evolve_evaluator.radar.problem import RadarProblem

_SCRIPT = "evolve.formulas.loading.user_problem"


def build_problem(source: ProblemSource) -> FullProblem:
    """Make the built-in problem that the source names, or load and check the user's own."""
    if source.problem == "radar" and source.radar.objective == "closed-loop":
        from evolve_evaluator.radar.loop_problem import LoopProblem

        return LoopProblem(source.radar).warmed_up()
    if source.problem == "radar":
        from evolve_evaluator.radar.problem import RadarProblem

        radar = RadarProblem(source.radar).warmed_up()
        radar.unaveraged_test_loss = partial(_test_gaps, radar)
        return radar
    if source.problem == "table":
        from evolve_evaluator.table.problem import TableProblem

        return TableProblem(source.table)
    label = "The problem" if source.problem == OBJECT else source.problem
    try:
        loaded = pickle.loads(source.pickled) if source.pickled else _import(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{label}.".startswith(f"{error.name}."):
            raise InputError(
                f"problem = {label!r} is not radar, table, a .py file or a module."
            ) from None
        raise InputError(f"{label} failed to load:\n{user_traceback(error)}") from None
    try:
        return UserProblem(
            owner_of_members(loaded), partial(_call_or_retry_from, source.caller_folder)
        )
    except InputError as fault:
        raise InputError(f"{label}: {fault}. `evolve init` writes an example.") from None


def _test_gaps(radar: "RadarProblem", formula: Formula) -> Array:
    data = radar.data(Split.TEST)
    return data.gaps(data.power_of(formula.tree))


def rules_for(problem: FullProblem, settings: CascadeSettings) -> Rules:
    """Return the cascade's rules: the config's values, else the problem's, else the defaults."""
    own = {
        "gamma": problem.gamma,
        "screening_limit": problem.screening_limit,
        "training_limit": problem.training_limit,
        "penalty": problem.penalty,
        "min_gain": problem.min_gain,
    }
    values: dict[str, Any] = {name: float(x) for name, x in own.items() if x is not None}
    return Rules(**values | settings.model_dump(exclude_none=True))


def _import(source: ProblemSource) -> Any:
    """Import a problem's file or module, as a script would run in its own folder."""
    folder = source.folder.absolute()
    if is_python_file(source.problem):
        name = _SCRIPT
        sys.path.insert(0, str(folder))
        sys.modules.pop(name, None)
        os.environ["EVOLVE_PROBLEM_FILE"] = str(Path(source.problem).absolute())
        sys.argv = [source.problem]
    else:
        name = source.problem
        sys.path.append(str(folder))
    with contextlib.suppress(OSError):
        os.chdir(folder)
    return _call_or_retry_from(source.caller_folder, importlib.import_module, name)


def _call_or_retry_from(folder: str, function: Callable[..., Any], *args: Any) -> Any:
    """Call `function`, and if it raises `FileNotFoundError`, call it again from within `folder`.

    `folder` stays the working directory, unless the second call cannot find a file either.
    """
    try:
        return function(*args)
    except FileNotFoundError as error:
        here = Path.cwd()
        if here == Path(folder) or not Path(folder).is_dir():
            raise
        os.chdir(folder)
        try:
            return function(*args)
        except FileNotFoundError:
            os.chdir(here)
            raise error from None
