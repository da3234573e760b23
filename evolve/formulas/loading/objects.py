"""A problem that was made in a script or a notebook is pickled, to be sent to the workers."""

import functools
import io
import types
from typing import Any

import cloudpickle

from evolve.formulas.loading.members import owner_of_members, unused_members, user_members
from evolve_evaluator.errors import InputError

_Cached = type(functools.cache(int))


def pickled(problem: object) -> bytes:
    """Pickle a problem with the functions and values that it uses. This is never stored."""
    if isinstance(problem, types.ModuleType):
        # A worker cannot import the script, and the rest of its globals are not wanted.
        owner = owner_of_members(problem)
        unused = dict.fromkeys(unused_members(owner))
        problem = types.SimpleNamespace(**user_members(owner), **unused)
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
        """Pickle a script's cached function by value, since a worker cannot import it by name."""
        if isinstance(value, _Cached) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
