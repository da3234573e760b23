"""These errors carry a message that is written for the user."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An InputError reports a user's mistake. Its message names the place, cause and fix."""


class FormulaError(InputError):
    """A FormulaError reports a formula that cannot be read, or whose value is not finite."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest choice, or else all."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]}?"
    return f"choose from {', '.join(by_lower.values())}"
