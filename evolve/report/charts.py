"""This module draws the report's figures."""

import contextlib
import math
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from evolve.export.latex import to_latex
from evolve.formulas.summary import Baseline, FormulaSummary
from evolve.lifecycle.kinds import formula_source
from evolve.programs.summary import ProgramSummary
from evolve.results.plotting import COLORS, add_legend, line_style, log_y, new_axes
from evolve.results.reading import RunDetails
from evolve.results.records import Record
from evolve.store.folders import PROBLEM
from evolve_evaluator.errors import FormulaError, InputError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.formula import parse

_FONT = FontProperties(size=17, math_fontfamily="stix")
_MOST_BASELINES = 6
_MOST_POINTS = 1000


class Moment(NamedTuple):
    """A Moment is a candidate that became the best, with the number of calls answered by then."""

    record: Record
    calls: int


class Charts(NamedTuple):
    """Charts are the figures of one report."""

    by_title: dict[str, Figure]
    typeset: Figure | None = None
    """This is the best candidate set as mathematics, if it can be."""


def figures_for(details: RunDetails, bests: list[Moment]) -> Charts:
    """Draw the figures that suit the run's kind, given each candidate that was once its best."""
    by_kind = {FormulaSummary.kind: _formula_figures, ProgramSummary.kind: _program_figures}
    return by_kind[details.kind](details, bests)


def _formula_figures(details: RunDetails, bests: list[Moment]) -> Charts:
    figures = {
        "Best loss over time": history([moment.record for moment in bests], details),
        "Size against loss": front(details),
    }
    if further := {"radar": radar, "table": table}.get(details.config.problem):
        figures |= further(details)
    return Charts(figures, typeset(details.run.best.text))


def _program_figures(details: RunDetails, bests: list[Moment]) -> Charts:
    if not details.run.front:
        return Charts({})
    spent: dict[str, list[float]] = {
        "Model calls": [*(each.calls for each in bests), details.run.calls],
        "Seconds of search": [*(each.record.seconds for each in bests), details.progress.seconds],
    }
    scores = [each.record.score or 0.0 for each in [*bests, bests[-1]]]
    measure = details.shown.measure
    figures = {}
    for label, values in spent.items():
        if values[-1]:
            figure, axes = new_axes(label, f"Best {measure}")
            axes.step(np.array(values), scores, where="post", color=COLORS[0], linewidth=2)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.yaxis.label.set_parse_math(False)
            axes.ticklabel_format(axis="y", useOffset=False)
            figures[f"{measure.capitalize()} against {label.lower()}"] = figure
    return Charts(figures)


def typeset(formula: str) -> Figure | None:
    """Set a formula as mathematics, unless it has letters that the font lacks."""
    text = "$" + to_latex(parse(formula)).replace(r"\frac", r"\dfrac").replace(r"\mbox", "") + "$"
    try:
        with warnings.catch_warnings(action="error"):
            width, height, depth, *_ = MathTextParser("path").parse(text, prop=_FONT)
    except (ValueError, RecursionError, Warning):
        return None
    figure = Figure(figsize=((width + 8) / 72, (height + 8) / 72))
    figure.text(4 / (width + 8), (depth + 4) / (height + 8), text, fontproperties=_FONT)
    return figure


def history(records: list[Record], details: RunDetails) -> Figure:
    """Plot the best loss against time, with the baselines' levels."""
    percent = details.formula_summary.percent
    figure, axes = new_axes("Seconds of search", _with_unit("Loss L", percent))
    loss = partial(_loss, details, details.formula_summary.rules.gamma)
    times = [record.seconds for record in records] + [details.progress.seconds]
    losses = [loss(record) for record in [*records, records[-1]]]
    axes.step(times, losses, where="post", color=COLORS[0], linewidth=2, label="best formula")
    _finish(
        figure, axes, losses, {name: loss(each) for name, each in details.run.baselines.items()}
    )
    return figure


def front(details: RunDetails) -> Figure:
    """Plot the front's losses against their nodes, with the baselines' levels."""
    run, summary = details.run, details.formula_summary
    loss = partial(_loss, details, 0.0)
    label = f"{summary.rules.alpha:g} L1 + {summary.rules.beta:g} L2"
    figure, axes = new_axes("Nodes", _with_unit(label, summary.percent))
    nodes, losses = [record.nodes or 0 for record in run.front], list(map(loss, run.front))
    axes.plot(
        nodes, losses, "o-", drawstyle="steps-post", color=COLORS[0], markersize=4, label="front"
    )
    axes.plot(run.best.nodes or 0, loss(run.best), "*", color="black", markersize=12, label="best")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _finish(figure, axes, losses, {name: loss(each) for name, each in run.baselines.items()})
    return figure


def radar(details: RunDetails) -> dict[str, Figure]:
    """Run small versions of the radar experiments on the best formula, and plot them."""
    from evolve.radar.figures import figures_of
    from evolve.radar.verification import run_experiment
    from evolve_evaluator.radar.methods import method_named

    method = method_named(details.run.best.text)
    titles = {"accuracy": "Accuracy on fresh scenarios", "scale": "From 10 to 200 targets"}
    figures = {}
    for name, title in titles.items():
        # A floor in watts may be more than the budget can give to 200 targets.
        with contextlib.suppress(InputError):
            result = run_experiment(name, method, details.config.radar, full=False)
            figures[title] = figures_of(name, result)[name]
    return figures | {"In a tracker, against the optimum": closed_loop(details)}


def table(details: RunDetails) -> dict[str, Figure]:
    """Plot a table's target, and the residuals, against the best formula's values.

    The rows are those that the run reports its results on, read from the run's copy of the table.
    Return no figures if that copy cannot be read.
    """
    from evolve_evaluator.formula.numeric.values import evaluate
    from evolve_evaluator.table.problem import TableProblem

    source = formula_source(details.config).relocated(details.run.folder / PROBLEM)
    try:
        with np.errstate(all="ignore"):
            rows = TableProblem(source.table).reported_rows.first(_MOST_POINTS)
        values = evaluate(parse(details.run.best.text), rows.inputs, len(rows.target))
    except (InputError, KeyError):
        return {}
    name, relative = shorten(str(source.table.target), 30), source.table.loss == "relative"
    errors = (rows.target - values) * (100 / rows.target if relative else 1)
    fit, axes = new_axes("The formula's value", name)
    axes.plot(*[[values.min(), values.max()]] * 2, color="black", linewidth=0.8)
    dot = 9 if len(values) > 100 else 24
    axes.scatter(values, rows.target, dot, COLORS[0], alpha=0.6, linewidths=0)
    residuals, lower = new_axes(
        "The formula's value", _with_unit(f"{name}, less that value", relative)
    )
    lower.axhline(0, color="black", linewidth=0.8)
    lower.scatter(values, errors, dot, COLORS[0], alpha=0.6, linewidths=0)
    for each in (axes, lower):
        each.yaxis.label.set_parse_math(False)
    if relative and min(values.min(), rows.target.min()) > 0:
        axes.set(xscale="log", yscale="log")
        lower.set(xscale="log")
    return {"The fit": fit, "Residuals": residuals}


def closed_loop(details: RunDetails) -> Figure:
    """Plot by how many percent the tracking error bound exceeds the optimum's at each time step.

    One line is for the run's best formula and one for the paper's, both on the test scenarios.
    """
    from evolve_evaluator.radar.methods import method_named
    from evolve_evaluator.radar.problem import RadarProblem

    loops = RadarProblem(details.config.radar).test_loops
    optimum = loops.optimum.sum(axis=1)
    figure, axes = new_axes("Step", "Bound above the optimum's (%)")
    axes.axhline(0, color="black", linewidth=0.8)
    for index, (name, text) in enumerate({"best": details.run.best.text, "paper": "paper"}.items()):
        with contextlib.suppress(FormulaError):
            excess = 100 * (loops.bounds(method_named(text)).sum(axis=1) / optimum - 1)
            style: dict[str, Any] = line_style(index)
            axes.plot(range(1, len(excess) + 1), excess, label=name, **style)
    add_legend(figure)
    return figure


def _with_unit(label: str, percent: bool) -> str:
    return f"{label} (%)" if percent else label


def _loss(details: RunDetails, gamma: float, entry: Record | Baseline) -> float:
    """Return the loss to plot: the weighted training and generalization loss, plus gamma·nodes.

    It is multiplied by 100 if the problem shows its losses as percentages.
    """
    if entry.train_loss is None or entry.generalization_loss is None:
        return math.nan
    loss = details.formula_summary.rules.weighted(entry.train_loss, entry.generalization_loss)
    return (loss + gamma * (entry.nodes or 0)) * (100 if details.formula_summary.percent else 1)


def _finish(figure: Figure, axes: Axes, losses: list[float], levels: dict[str, float]) -> None:
    """Complete a plot of `losses` with a horizontal line for each baseline, and a legend.

    `levels` has the baselines' losses by name. The y axis becomes logarithmic if the losses are
    positive and span a wide range.
    """
    logarithmic = min(losses) > 0 and max(losses) > 3 * min(losses)
    # On a linear axis, one far level would flatten all else.
    span = max(max(losses) - min(losses), abs(min(losses)))
    low, high = (0, math.inf) if logarithmic else (-math.inf, max(losses) + 3 * span)
    shown = [(name, level) for name, level in levels.items() if low < level <= high]
    for index, (name, level) in enumerate(shown[:_MOST_BASELINES], 1):
        style: dict[str, Any] = line_style(index)
        axes.axhline(level, linewidth=1, label=shorten(name, 20), **style)
    if logarithmic:
        log_y(axes)
    add_legend(figure)
