"""This module pickles what was defined in a script or a notebook, for another process to load."""

import functools
from typing import Any

import cloudpickle

_Cached = type(functools.cache(int))


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A Pickler is cloudpickle's, which also takes functions under `functools.cache`."""

    def reducer_override(self, value: Any) -> Any:
        """Pickle a script's cached function by value, since no other process can import it."""
        if isinstance(value, _Cached):
            by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            if value.__module__ in by_value:
                return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
