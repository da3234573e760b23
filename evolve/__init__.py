"""Formula Evolve: search for short formulas and whole programs.

The names in `__all__` are the whole public interface. Every module below is internal.
"""

import importlib
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from evolve.api import open_run, resume, run, score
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
    "resume",
    "run",
    "score",
]

_HOMES = {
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


def __getattr__(name: str) -> object:
    # On first use, so that `evolve --help` imports neither NumPy nor SQLAlchemy.
    if name not in __all__:
        raise AttributeError(f"module 'evolve' has no attribute {name!r}")
    try:
        module = importlib.import_module(_HOMES.get(name, "evolve.api"))
    except ImportError as error:
        if not (error.name or "").startswith(("sklearn", "sympy", "joblib")):
            raise
        return _needs_sklearn  # Raising now would break `from evolve import *`.
    value = globals()[name] = getattr(module, name)
    return value


def _needs_sklearn(*args: object, **kwargs: object) -> NoReturn:
    raise ImportError(
        'FormulaRegressor needs the extra "sklearn". In the checkout: pip install ".[sklearn]"'
    )
