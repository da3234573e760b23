"""This module holds the error with which a run ends before its budget is used up."""


class RunError(RuntimeError):
    """A RunError ends a run through no mistake in the command. What the run stored is safe."""
