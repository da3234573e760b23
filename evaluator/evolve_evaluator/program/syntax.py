"""This module inspects a Python program without running it."""

import ast
import contextlib
import warnings


def parse_python(text: str) -> ast.Module:
    """Parse Python code without warnings, and raise a `SyntaxError` however that fails."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (ValueError, RecursionError, MemoryError) as error:
        raise SyntaxError(str(error) or "it is nested too deeply") from None


def is_python(text: str) -> bool:
    """Return whether a text is Python that defines a function, a class or a variable."""
    with contextlib.suppress(SyntaxError):
        kinds = ast.FunctionDef | ast.ClassDef | ast.Assign
        return any(isinstance(node, kinds) for node in parse_python(text).body)
    return False


def opening_imports(tree: ast.Module) -> list[str]:
    """Return the modules that a program imports before it does anything else.

    Only these are safe to load ahead. A later import may depend on an environment variable that the
    program sets first.
    """
    names = []
    statements = tree.body[1:] if ast.get_docstring(tree) else tree.body
    for node in statements:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append(node.module or "")
        else:
            break
    return names
