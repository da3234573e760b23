"""A problem that was made in a script or a notebook is pickled, to be sent to the workers."""

import io
import types

from evolve.formulas.loading.members import owner_of_members, unused_members, user_members
from evolve_evaluator.errors import InputError
from evolve_evaluator.processes.pickling import Pickler


def pickled(problem: object) -> bytes:
    """Pickle a problem with the functions and values that it uses. This is never stored."""
    if isinstance(problem, types.ModuleType):
        # A worker cannot import the script, and the rest of its globals are not wanted.
        owner = owner_of_members(problem)
        unused = dict.fromkeys(unused_members(owner))
        problem = types.SimpleNamespace(**user_members(owner), **unused)
    data = io.BytesIO()
    try:
        Pickler(data).dump(problem)
    except Exception as error:
        raise InputError(
            f"The problem cannot be sent to a worker: {error}. Make such things as open files, "
            "locks and pools inside its functions, or put the problem in a file."
        ) from None
    return data.getvalue()
