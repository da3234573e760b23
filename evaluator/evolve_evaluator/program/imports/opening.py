"""This module finds an evaluator's opening: its first imports, and what prepares for them."""

import ast
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile
from pathlib import Path

from evolve_evaluator.files.text import read_text
from evolve_evaluator.program.plan import Plan
from evolve_evaluator.program.syntax import parse_python

_PREPARATIONS = ("sys.path.", "os.environ.", "warnings.", "matplotlib.use(")
"""Calls that begin like this often stand between imports, and do no harm if they are repeated."""


def opening_steps(plan: Plan) -> list[Callable[[], object]]:
    """Return a step for each statement of the opening, up to the last that loads anything new.

    The steps only fill `sys.modules`, since each evaluation still runs the whole evaluator.
    """
    path = Path(plan.evaluator)
    if plan.method == "pickled":
        return [lambda: pickle.loads(path.read_bytes())]
    statements = list(takewhile(_can_be_repeated, parse_python(read_text(path)).body))
    while statements and sys.modules.keys() >= set(_modules_in(statements[-1])):
        statements.pop()
    name = "__main__" if plan.method == "script" else path.stem
    variables = {"__name__": name, "__file__": str(path)}
    codes = [compile(ast.Module([each], []), path, "exec") for each in statements]
    return [partial(exec, code, variables) for code in codes]


def _can_be_repeated(node: ast.AST) -> bool:
    if isinstance(node, ast.If | ast.Try | ast.ExceptHandler):
        inner = (each for each in ast.iter_child_nodes(node) if not isinstance(each, ast.expr))
        return all(map(_can_be_repeated, inner))
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant) or ast.unparse(node).startswith(_PREPARATIONS)
    return isinstance(node, ast.Import | ast.ImportFrom | ast.Assign | ast.Pass | ast.Raise)


def _modules_in(statement: ast.stmt) -> Iterator[str]:
    for node in ast.walk(statement):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""
