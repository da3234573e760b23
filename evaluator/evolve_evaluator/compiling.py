"""These decorators compile numeric loops. Importing them loads Numba, which takes a moment."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile `function` and cache it on disk, letting sums be reordered so that loops use SIMD."""
    return cast(_Function, numba.njit(**_OPTIONS, fastmath={"reassoc"})(function))


def ordered_kernel(function: _Function) -> _Function:
    """Compile `function` and cache it on disk, with every operation done as it is written."""
    return cast(_Function, numba.njit(**_OPTIONS, fastmath=False)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper that allocates nothing, to be inlined into the kernels that call it.

    The compiler may fuse a·b + c into one step.
    """
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(**options, forceinline=True, fastmath={"contract"})(function))
