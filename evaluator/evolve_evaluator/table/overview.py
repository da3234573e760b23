"""This module sums a table up for a model: a few rows, and how the target follows each column."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from evolve_evaluator.files.text import short_number
from evolve_evaluator.formula import Array
from evolve_evaluator.formula.fitting.shapes import FEWEST_ROWS, Shape, find_shapes

_ROWS_SHOWN = 12
_COLUMNS_SHOWN = 8
_MOST_CURVES = 6
_PRODUCT_PREFERENCE = 2
"""Most laws are products, so a sum is shown only if it leaves this many times less unexplained."""


def overview(inputs: Mapping[str, Array], target: Array) -> str:
    """Describe the data by a few rows, and by one fitted curve for each variable that matters.

    The curves are terms of a sum, or factors of a product if that fits about as well.
    """
    shapes = _curves(inputs, target)
    lines = [f"As its mean {target.mean():.3g} plus one curve for each variable, fitted together:"]
    show: Callable[[float], str] = "{:+.3g}".format
    if target.min() > 0 or target.max() < 0:
        logarithm = np.log(np.abs(target))
        factors = _curves(inputs, logarithm)
        if _unexplained(factors) < _PRODUCT_PREFERENCE * _unexplained(shapes):
            typical = np.sign(target[0]) * np.exp(logarithm.mean())
            lines = [f"As {typical:.3g} times one factor for each variable, fitted together:"]
            shapes = factors
            show = _as_factor
    lines += [line for shape in shapes for line in shape.lines(show)]
    lines.append(f"The single curves leave {_unexplained(shapes):.1%} of the variance unexplained.")
    if not shapes:
        lines = ["No variable explains the target by itself."] if len(target) >= FEWEST_ROWS else []
    names = list(dict.fromkeys([*(name for shape in shapes for name in shape.knots), *inputs]))
    shown = {name: inputs[name] for name in inputs if name in names[:_COLUMNS_SHOWN]}
    rows = np.argsort(target)[np.linspace(0, len(target) - 1, _ROWS_SHOWN).astype(int)]
    sample = table_text(shown | {"(target)": target}, dict.fromkeys(rows))
    return "\n".join(
        ["Some rows, from the lowest target to the highest:", sample, "", *lines]
    ).rstrip()


def table_text(columns: Mapping[str, Array], rows: Iterable[int]) -> str:
    """Format the given rows as comma-separated lines under a header."""
    lines = [", ".join(short_number(values[row], 4) for values in columns.values()) for row in rows]
    return "\n".join([", ".join(columns), *lines]).rstrip()


def _as_factor(step: float) -> str:
    """Format a step in the target's logarithm as the factor that it stands for."""
    return f"{np.exp(step):.3g}"


def _curves(inputs: Mapping[str, Array], target: Array) -> list[Shape]:
    """Fit the curves whose sum explains how `target` departs from its mean."""
    return find_shapes(
        inputs, lambda directions: (target.mean() - target, directions), _MOST_CURVES
    )


def _unexplained(shapes: list[Shape]) -> float:
    """Return the fraction of the target's variance that the one-variable curves do not explain."""
    return 1 - sum(shape.share for shape in shapes if len(shape.knots) == 1)
