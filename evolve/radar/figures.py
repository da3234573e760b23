"""This module draws the figures of each verification experiment."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from evolve.results.plotting import add_legend, line_style, log_y, new_axes

_GAP = "Gap to the optimum (%)"
_TARGETS = "Number of targets N"
_SMALLEST_GAP = 1e-4
"""A smaller gap, in percent, is drawn at this value, since a logarithmic axis has no zero."""
_STYLE_ORDER = ("formula", "paper", "seed", "high-snr", "uniform", "optimal")


def figures_of(experiment: str, result: dict[str, Any]) -> dict[str, Figure]:
    """Draw an experiment's figures, and return them by the stems of their file names."""
    match experiment:
        case "accuracy":
            return {"accuracy": _accuracy_figure(result)}
        case "scale":
            return {"scale": _scale_figure(result)}
        case "time":
            return {
                "time": _time_figure(result, relative=False),
                "time-speed-up": _time_figure(result, relative=True),
            }
        case "closed-loop":
            return {
                "closed-loop-bcrlb": _by_step_figure(result, "bound_m", "Weighted BCRLB (m)"),
                "closed-loop-error": _by_step_figure(
                    result, "mean_error_m", "Weighted mean error (m)"
                ),
                "closed-loop-rmse": _by_step_figure(result, "rmse_m", "Weighted RMSE (m)"),
            }
    return {}


def _style(method: str) -> dict[str, Any]:
    """Return the line style of a method, which is the same in every figure."""
    return line_style(_STYLE_ORDER.index(method))


def _percent(gaps: Any) -> Any:
    """Return the gaps in percent, raised to `_SMALLEST_GAP` where they are under it."""
    return np.maximum(100 * np.asarray(gaps), _SMALLEST_GAP)


def _accuracy_figure(result: dict[str, Any]) -> Figure:
    figure, axes = new_axes("Whiskers: 1st and 99th percentile. Diamond: mean. Dot: worst.", _GAP)
    parts = {
        "whislo": "p1",
        "q1": "p25",
        "med": "median",
        "q3": "p75",
        "whishi": "p99",
        "mean": "mean",
    }
    boxes = [
        {"label": name, "fliers": [_percent(gaps["worst"])]}
        | {part: _percent(gaps[key]) for part, key in parts.items()}
        for name, gaps in result["methods"].items()
    ]
    drawn = axes.bxp(
        boxes,
        patch_artist=True,
        showmeans=True,
        medianprops={"color": "black"},
        meanprops={
            "marker": "D",
            "markerfacecolor": "white",
            "markeredgecolor": "black",
            "markersize": 4,
        },
        flierprops={"marker": ".", "markerfacecolor": "black"},
    )
    for box, name in zip(drawn["boxes"], result["methods"], strict=True):
        box.set(facecolor=_style(name)["color"], alpha=0.8)
    axes.xaxis.label.set_fontsize(8)
    log_y(axes)
    return figure


def _scale_figure(result: dict[str, Any]) -> Figure:
    figure, axes = new_axes(
        f"{_TARGETS} (band: 10th to 90th percentile)", "Mean gap to the optimum (%)"
    )
    for name, gaps in result["methods"].items():
        axes.plot(result["targets"], _percent(gaps["mean"]), label=name, **_style(name))
        band = _percent(gaps["p10"]), _percent(gaps["p90"])
        axes.fill_between(
            result["targets"], *band, color=_style(name)["color"], alpha=0.18, linewidth=0
        )
    log_y(axes)
    add_legend(figure)
    return figure


def _time_figure(result: dict[str, Any], relative: bool) -> Figure:
    """Plot each method's time against N, or with `relative` its ratio to the formula's time."""
    figure, axes = new_axes(
        _TARGETS, "Speed-up of the formula" if relative else "Time for one call (ms)"
    )
    unit = np.array(result["methods"]["formula"]["seconds"]) if relative else 1e-3
    for index, (name, method) in enumerate(result["methods"].items()):
        if not (relative and name == "formula"):
            label = f"over {name}" if relative else name
            style: dict[str, Any] = line_style(index)
            axes.plot(
                result["targets"],
                np.array(method["seconds"]) / unit,
                marker=".",
                label=label,
                **style,
            )
    log_y(axes)
    add_legend(figure)
    return figure


def _by_step_figure(result: dict[str, Any], key: str, label: str) -> Figure:
    """Plot each method's series `key` against the steps of the closed loop."""
    figure, axes = new_axes("Step", label)
    for name, method in result["methods"].items():
        axes.plot(
            range(1, result["steps"] + 1), method[key], label=name, linewidth=1.2, **_style(name)
        )
    log_y(axes)
    add_legend(figure)
    return figure
