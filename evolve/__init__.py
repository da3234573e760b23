"""Formula Evolve searches for short formulas and whole programs.

The names in `__all__` are the whole public interface. Every module below is internal.
"""

import importlib
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from evolve.api import open_run, optimize, resume, run, score
    from evolve.errors import RunError
    from evolve.estimator.regressor import FormulaRegressor
    from evolve.radar import allocate
    from evolve.results.reading import Run
    from evolve_evaluator.errors import FormulaError, InputError
    from evolve_evaluator.formula import Formula
    from evolve_evaluator.problem import Problem, Split

__all__ = [
    "Formula",
    "FormulaError",
    "FormulaRegressor",
    "InputError",
    "Problem",
    "Run",
    "RunError",
    "Split",
    "allocate",
    "open_run",
    "optimize",
    "resume",
    "run",
    "score",
]

_MODULES = {
    "Formula": "evolve_evaluator.formula",
    "FormulaError": "evolve_evaluator.errors",
    "FormulaRegressor": "evolve.estimator.regressor",
    "InputError": "evolve_evaluator.errors",
    "Problem": "evolve_evaluator.problem",
    "Run": "evolve.results.reading",
    "RunError": "evolve.errors",
    "Split": "evolve_evaluator.problem",
    "allocate": "evolve.radar",
}
"""This gives the module of each public name that does not come from `evolve.api`."""


def __getattr__(name: str) -> object:
    """Import a public name on first use, so that `--help` loads neither NumPy nor SQLAlchemy."""
    if name not in __all__:
        raise AttributeError(f"module 'evolve' has no attribute {name!r}")
    try:
        module = importlib.import_module(_MODULES.get(name, "evolve.api"))
    except ImportError as error:
        if not (error.name or "").startswith(("sklearn", "sympy", "joblib")):
            raise
        return _needs_sklearn  # Raising now would break `from evolve import *`.
    value = globals()[name] = getattr(module, name)
    return value


def _needs_sklearn(*args: object, **kwargs: object) -> NoReturn:
    """Stand in for `FormulaRegressor` where its extra is missing, and say how to install it."""
    raise ImportError(
        'FormulaRegressor needs the extra "sklearn". In the checkout: pip install ".[sklearn]"'
    )
