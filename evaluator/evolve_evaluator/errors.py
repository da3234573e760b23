"""These errors carry a message that is written for the user."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An InputError reports a user's mistake. Its message names the place, cause and fix."""


class FormulaError(InputError):
    """A FormulaError reports a formula that cannot be read, or whose value is not finite."""


class MachineError(Exception):
    """A MachineError reports a fault that is no candidate's, such as a full disk, with its fix."""


def describe_kills(victim: str) -> str:
    """Return the cause and the fix for a process that is killed from outside again and again."""
    return (
        f"Something keeps killing {victim}, whichever candidate is run. If memory is short, free "
        "some or lower --workers. The system's log may name the cause."
    )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest choice, or else all."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]}?"
    return f"choose from {', '.join(by_lower.values())}"
