"""This module shows where a user's code failed."""

import os
import sys
import traceback


def user_traceback(error: BaseException) -> str:
    """Format a traceback without the frames of this project, or of Python's import system."""
    packages = [sys.modules.get(name) for name in ("evolve", "evolve_evaluator", "importlib")]
    hidden = ("<frozen", *(each.__path__[0] + os.sep for each in packages if each))
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(hidden)]
    return "".join(report.format()).rstrip()
