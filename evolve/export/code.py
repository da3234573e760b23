"""This module exports a formula as one function, and fills the templates of all exported code."""

from collections.abc import Mapping
from typing import Any

import jinja2

from evolve.export.languages import LANGUAGES, safe_comment
from evolve_evaluator.formula import Expr, to_text
from evolve_evaluator.formula.syntax.tree import operators, variables


def function_code(language: str, tree: Expr, meanings: Mapping[str, str]) -> str:
    """Return the source of a function that computes the formula in `language`.

    The function takes all of the problem's variables, so that another formula can take its place.
    """
    names = LANGUAGES[language].legal_names(meanings)
    return render(
        f"function.{language}.j2",
        formula=to_text(tree),
        expression=LANGUAGES[language].expression(tree, names),
        arguments={names[name]: meaning for name, meaning in meanings.items()},
        unused=[names[name] for name in meanings if name not in variables(tree)],
        operators=operators(tree),
    )


def render(template: str, **values: Any) -> str:
    """Fill the named file of `templates/` with `values`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("evolve.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = safe_comment
    return environment.get_template(template).render(values)
