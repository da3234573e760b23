"""From a config to a problem. Only workers call this, since it runs the user's code."""

import importlib
import math
import numbers
import os
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import evolve
import evolve_evaluator
from evolve.config.schema import CascadeSettings, Config
from evolve_evaluator.cascade import Rules
from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.files.text import read_text
from evolve_evaluator.formula.operators import OPERATORS
from evolve_evaluator.formula.parsing import is_legal_name
from evolve_evaluator.problem import Problem

_PACKAGES = tuple(package.__path__[0] + os.sep for package in (evolve, evolve_evaluator))


def build_problem(config: Config) -> Problem:
    if config.problem == "radar":
        from evolve_evaluator.radar.problem import RadarProblem

        return RadarProblem(config.radar).warmed_up()
    if config.problem == "table":
        from evolve_evaluator.table.problem import TableProblem

        return TableProblem(config.table)
    try:
        module = _import(config)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{config.problem}.".startswith(
            f"{error.name}."
        ):
            raise InputError(
                f"problem = {config.problem!r} is not radar, table, a .py file or a module."
            ) from None
        raise InputError(f"{config.problem} failed to load:\n{user_traceback(error)}") from None
    problem = module if hasattr(module, "loss") else getattr(module, "problem", module)
    if fault := _fault(problem):
        raise InputError(f"{config.problem}: {fault}. `evolve init` writes an example.")
    return cast(Problem, problem)


def rules_for(problem: Problem, settings: CascadeSettings) -> Rules:
    """The config's values, else the problem's, else the defaults."""
    values = settings.model_dump()
    for name, value in values.items():
        if value is None and (own := getattr(problem, name, None)) is not None:
            values[name] = float(own)
    return Rules(**{name: value for name, value in values.items() if value is not None})


def user_traceback(error: BaseException) -> str:
    """The traceback without this project's frames."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [
        frame for frame in report.stack if not frame.filename.startswith((*_PACKAGES, "<frozen"))
    ]
    return "".join(report.format()).rstrip()


def _import(config: Config) -> types.ModuleType:
    if not config.problem_is_file:
        sys.path.append(config.python_path or ".")
        return importlib.import_module(config.problem)
    path = Path(config.problem)
    sys.path.append(str(path.parent))
    # Not the file's own name, which may be that of a module already loaded.
    module = sys.modules["user_problem"] = types.ModuleType("user_problem")
    module.__file__ = str(path)
    exec(compile(read_text(path), path, "exec"), vars(module))
    return module


def _fault(problem: Any) -> str | None:
    for name in ("description", "variables", "seeds", "loss"):
        if not hasattr(problem, name):
            return f"a problem must define `{name}`"
    if not isinstance(problem.variables, Mapping) or not problem.variables:
        return "`variables` must be a dict from each name to its meaning"
    for name in problem.variables:
        if not (isinstance(name, str) and is_legal_name(name)):
            return f"the variable {name!r} needs a name that Python allows"
    if isinstance(problem.seeds, str) or not all(isinstance(seed, str) for seed in problem.seeds):
        return "`seeds` must be a list of formulas, each a string"
    for name in ("gamma", "screening_limit", "training_limit", "penalty", "min_gain"):
        value = getattr(problem, name, None)
        if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
            return f"`{name}` sets a rule of the cascade, so it must be a number or be renamed"
    for name in getattr(problem, "operators", ()):
        if name not in OPERATORS:
            return f"unknown operator {name!r}; {suggestion(str(name), OPERATORS)}"
    if missing := problem.variables.keys() - getattr(problem, "domains", problem.variables).keys():
        return f"`domains` lacks {', '.join(sorted(missing))}"
    return None
