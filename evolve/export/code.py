"""A formula as one function, and the templates that all exported code comes from."""

from collections.abc import Mapping
from typing import Any

import jinja2

from evolve.export.languages import LANGUAGES, comment
from evolve_evaluator.formula import Expr, to_text
from evolve_evaluator.formula.syntax.tree import operators, variables


def function_code(language: str, tree: Expr, meanings: Mapping[str, str]) -> str:
    """It takes all of the problem's variables, so that another formula can take its place."""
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
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("evolve.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    return environment.get_template(template).render(values)
