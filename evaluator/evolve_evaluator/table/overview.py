"""A table as a model can take it in: a few rows, and how the target runs along each column."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from evolve_evaluator.files.text import short_number
from evolve_evaluator.formula import Array
from evolve_evaluator.formula.fitting.shapes import FEWEST_ROWS, Shape, find_shapes

_ROWS_SHOWN = 12
_COLUMNS_SHOWN = 8
_CURVES = 6


def overview(inputs: Mapping[str, Array], target: Array) -> str:
    """The target as a sum of one curve for each variable; or as a product, if that fits better."""
    shapes = _curves(inputs, target)
    lines = [f"As its mean {target.mean():.3g} plus one curve for each variable, fitted together:"]
    show: Callable[[float], str] = "{:+.3g}".format
    if target.min() > 0 or target.max() < 0:
        logarithm = np.log(np.abs(target))
        # Most laws are products, so a sum must fit clearly better to be shown.
        if _unexplained(factors := _curves(inputs, logarithm)) < 2 * _unexplained(shapes):
            typical = np.sign(target[0]) * np.exp(logarithm.mean())
            lines = [f"As {typical:.3g} times one factor for each variable, fitted together:"]
            shapes, show = factors, lambda step: f"{np.exp(step):.3g}"
    lines += [line for shape in shapes for line in shape.lines(show)]
    lines.append(f"The single curves leave {_unexplained(shapes):.1%} of the variance unexplained.")
    if not shapes:
        lines = ["No variable explains the target by itself."] * (len(target) >= FEWEST_ROWS)
    names = list(dict.fromkeys([*(name for shape in shapes for name in shape.knots), *inputs]))
    shown = {name: inputs[name] for name in inputs if name in names[:_COLUMNS_SHOWN]}
    rows = np.argsort(target)[np.linspace(0, len(target) - 1, _ROWS_SHOWN).astype(int)]
    sample = table_text(shown | {"(target)": target}, dict.fromkeys(rows))
    return "\n".join(
        ["Some rows, from the lowest target to the highest:", sample, "", *lines]
    ).rstrip()


def table_text(columns: Mapping[str, Array], rows: Iterable[int]) -> str:
    lines = [", ".join(short_number(values[row], 4) for values in columns.values()) for row in rows]
    return "\n".join([", ".join(columns), *lines]).rstrip()


def _curves(inputs: Mapping[str, Array], target: Array) -> list[Shape]:
    return find_shapes(inputs, lambda directions: (target.mean() - target, directions), _CURVES)


def _unexplained(shapes: list[Shape]) -> float:
    return 1 - sum(shape.share for shape in shapes if len(shape.knots) == 1)
