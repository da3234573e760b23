"""What can be told from a Python program without running it."""

import ast
import warnings


def parse_python(text: str) -> ast.Module:
    """However it fails, that is a `SyntaxError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (ValueError, RecursionError, MemoryError) as error:
        raise SyntaxError(str(error) or "it is nested too deeply") from None
