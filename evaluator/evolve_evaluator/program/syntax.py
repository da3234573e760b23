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


def opening_imports(tree: ast.Module) -> list[str]:
    """The modules that it imports before it does anything else, such as set a variable for them."""
    names = []
    for node in tree.body[bool(ast.get_docstring(tree)) :]:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append(node.module or "")
        else:
            break
    return names
