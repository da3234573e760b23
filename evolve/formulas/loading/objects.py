"""Sending a problem that was made in a script or a notebook to the workers."""

import functools
import io
import types
from typing import Any

import cloudpickle

from evolve_evaluator.errors import InputError
from evolve_evaluator.problem import MEMBERS

_Cached = type(functools.cache(int))


def pickled(problem: object) -> bytes:
    """The problem with the functions and values that it uses. This is sent, and never stored."""
    if isinstance(problem, types.ModuleType):
        # A worker cannot import the script, and the rest of its globals are not wanted.
        owner = problem if hasattr(problem, "loss") else getattr(problem, "problem", problem)
        members = {name: getattr(owner, name) for name in MEMBERS if hasattr(owner, name)}
        problem = types.SimpleNamespace(**members)
    data = io.BytesIO()
    try:
        _Pickler(data).dump(problem)
    except Exception as error:
        raise InputError(
            f"The problem cannot be sent to a worker: {error}. Make such things as open files, "
            "locks and pools inside its functions, or put the problem in a file."
        ) from None
    return data.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A cached function is pickled by its name, which a worker does not know."""
        if isinstance(value, _Cached) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
