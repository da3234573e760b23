"""From a source to a problem. Only workers call this, since it runs the user's code."""

import contextlib
import enum
import importlib
import math
import numbers
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

from evolve.config.schema import is_python_file
from evolve.config.sections import CascadeSettings
from evolve.formulas.loading.source import OBJECT, ProblemSource
from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.formula.syntax.operators import OPERATORS
from evolve_evaluator.formula.syntax.parsing import is_legal_name
from evolve_evaluator.problem import MEMBERS, Problem
from evolve_evaluator.rules import Rules
from evolve_evaluator.tracebacks import user_traceback

_SCRIPT = "evolve.formulas.loading.user_problem"


def build_problem(source: ProblemSource) -> Problem:
    if source.problem == "radar" and source.radar.objective == "closed-loop":
        from evolve_evaluator.radar.loop_problem import LoopProblem

        return LoopProblem(source.radar).warmed_up()
    if source.problem == "radar":
        from evolve_evaluator.radar.problem import RadarProblem

        return RadarProblem(source.radar).warmed_up()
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
    own = loaded if hasattr(loaded, "loss") else getattr(loaded, "problem", loaded)
    try:
        return _checked(own, source.caller_folder)
    except InputError as fault:
        raise InputError(f"{label}: {fault}. `evolve init` writes an example.") from None


def rules_for(problem: Problem, settings: CascadeSettings) -> Rules:
    """The config's values, else the problem's, else the defaults."""
    values = settings.model_dump()
    for name, value in values.items():
        if value is None and (own := getattr(problem, name, None)) is not None:
            values[name] = float(own)
    return Rules(**{name: value for name, value in values.items() if value is not None})


def plain_text(value: object) -> str:
    """Enum members and NumPy's strings as `str`, which the controller can unpickle."""
    if isinstance(value, enum.Enum):
        value = value.value if isinstance(value.value, str) else value.name
    return str(value)


def _import(source: ProblemSource) -> Any:
    """Import it as a script would run in its own folder."""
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
    return _or_from(source.caller_folder, importlib.import_module, name)


def _or_from(folder: str, function: Callable[..., Any], *args: Any) -> Any:
    """Call `function`. If it misses a file, see whether its paths start from `folder` instead."""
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


def _checked(own: Any, caller_folder: str) -> Problem:
    """A user's module or object, held against the contract, and with plain values."""

    def anywhere(member: Any) -> Any:
        return partial(_or_from, caller_folder, member) if callable(member) else member

    _check_members(own)
    problem = SimpleNamespace(**{n: anywhere(getattr(own, n)) for n in MEMBERS if hasattr(own, n)})
    problem.variables = {plain_text(k): plain_text(v) for k, v in own.variables.items()}
    for name in problem.variables:
        if not is_legal_name(name):
            raise InputError(f"the variable {name!r} needs a name that Python allows")
    problem.seeds = _seeds(own.seeds)
    if hasattr(own, "operators"):
        problem.operators = _operators(own.operators)
    if hasattr(own, "domains"):
        problem.domains = _domains(own.domains, problem.variables)
    problem.baselines = {
        plain_text(name): anywhere(each) if callable(each) else plain_text(each)
        for name, each in getattr(own, "baselines", {}).items()
    }
    return cast(Problem, problem)


def _check_members(problem: Any) -> None:
    for name in ("description", "variables", "seeds", "loss"):
        if not hasattr(problem, name):
            raise InputError(f"a problem must define `{name}`")
    if not isinstance(problem.variables, Mapping) or not problem.variables:
        raise InputError("`variables` must be a dict from each name to its meaning")
    for name in ("gamma", "screening_limit", "training_limit", "penalty", "min_gain"):
        value = getattr(problem, name, None)
        if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(
                f"`{name}` sets a rule of the cascade, so it must be a number or be renamed"
            )


def _seeds(seeds: Any) -> tuple[str, ...]:
    listed = [None] if isinstance(seeds, str) or not hasattr(seeds, "__iter__") else list(seeds)
    if not all(isinstance(seed, str | enum.Enum) for seed in listed):
        raise InputError("`seeds` must be a list of formulas, each a string")
    return tuple(map(plain_text, listed))


def _operators(operators: Any) -> tuple[str, ...]:
    names = tuple(map(plain_text, operators))
    for name in names:
        if name not in OPERATORS:
            raise InputError(f"unknown operator {name!r}; {suggestion(name, OPERATORS)}")
    # The order of a set differs between workers, and mutation draws from it.
    return tuple(sorted(names)) if isinstance(operators, set | frozenset) else names


def _domains(domains: Any, variables: Mapping[str, str]) -> dict[str, tuple[float, float]]:
    try:
        plain = {plain_text(k): (float(low), float(high)) for k, (low, high) in domains.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError("`domains` must be a dict from each name to (lowest, highest)") from None
    if missing := variables.keys() - plain.keys():
        raise InputError(f"`domains` lacks {', '.join(sorted(missing))}")
    return plain
