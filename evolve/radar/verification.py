"""This module runs the experiments of `evolve radar verify`, and tabulates and saves results."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from evolve.formulas.summary import show_loss
from evolve.radar.figures import figures_of
from evolve.results.output import aligned, write_output
from evolve.results.plotting import image
from evolve.results.presentation import Rows
from evolve_evaluator.errors import InputError
from evolve_evaluator.radar import experiments
from evolve_evaluator.radar.conditions import CONDITIONS
from evolve_evaluator.radar.methods import Method, method_named
from evolve_evaluator.radar.scenarios import budgets_for
from evolve_evaluator.radar.settings import RadarSettings

SIZES = {
    "accuracy": (2000, 10_000),
    "scale": (200, 10_000),
    "time": (3, 11),
    "closed-loop": (200, 10_000),
    "shift": (1000, 10_000),
}
"""Each experiment has this many scenarios, repeats or runs: by default, and at full size."""
_MOST_TIMED_TARGETS = 100
_EARLY_STEP = 10
"""The closed loop's table gives each figure at this step, and at the last one."""

_BASELINES = ("paper", "seed", "high-snr", "uniform")


def check_floor(names: list[str], settings: RadarSettings) -> None:
    """Raise an `InputError` if a named experiment cannot give every target the minimum power.

    Some experiments have far more targets than the search had, so a minimum in watts that suited
    the search may add up to more than the total power.
    """
    most = {
        "scale": experiments.SCALES[-1],
        "time": _MOST_TIMED_TARGETS,
        "closed-loop": experiments.LOOP_TARGETS,
    }
    for name in names:
        try:
            budgets_for(settings, np.array([most.get(name, settings.targets[1])]))
        except InputError as error:
            raise InputError(f"{name}: {error} Or pick other experiments with --only.") from None


def run_experiment(
    name: str,
    method: Method,
    settings: RadarSettings,
    full: bool,
    progress: Callable[[float], None] = lambda fraction: None,
) -> dict[str, Any]:
    """Run the named experiment on `method` and the baselines, and return what it measured.

    The result is plain data, which can be saved as JSON. With `full`, more samples are taken.
    """
    baselines = {label: method_named(label) for label in _BASELINES}
    label = next((label for label, each in baselines.items() if each == method), "formula")
    # The method under test comes first.
    methods = {label: method} | baselines
    offering_all = settings.model_copy(update={"equal_share": True})
    default_size, full_size = SIZES[name]
    setup = experiments.Setup(methods, offering_all, full_size if full else default_size, progress)
    if name == "time":
        # This import waits until here, since SciPy is slow to load.
        from evolve_evaluator.radar.timing import timing

        return timing(setup, range(10, _MOST_TIMED_TARGETS + 1, 5 if full else 30))
    return {
        "accuracy": experiments.accuracy,
        "scale": experiments.scale,
        "closed-loop": experiments.closed_loop,
        "shift": experiments.shift,
    }[name](setup)


def save_result(name: str, result: dict[str, Any], formula: str, folder: Path) -> None:
    """Write an experiment's JSON, table and figures into `folder`.

    Each experiment has files of its own, so that running one alone leaves the others' in place.
    """
    title, rows = tabulate(name, result)
    write_output(
        [json.dumps({"formula": formula, **result}, indent=2), "\n"], folder / f"{name}.json"
    )
    lines = [f"Formula: {formula}", title, "", *aligned(rows), ""]
    write_output(["\n".join(lines)], folder / f"{name}.txt")
    for stem, figure in figures_of(name, result).items():
        for kind in ("png", "svg"):
            (folder / f"{stem}.{kind}").write_bytes(image(figure, kind))


def tabulate(name: str, result: dict[str, Any]) -> tuple[str, Rows]:
    """Return the title and the table of an experiment's result."""
    return {
        "accuracy": _accuracy_table,
        "scale": _scale_table,
        "time": _time_table,
        "closed-loop": _closed_loop_table,
        "shift": _shift_table,
    }[name](result)


def _gap_text(value: float, undefined: int = 0) -> str:
    """Format a gap in percent, with the number of scenarios where the formula was undefined."""
    return show_loss(value, percent=True) + (f" (undefined in {undefined:,})" if undefined else "")


def _sample_text(result: dict[str, Any]) -> str:
    return (
        f"{result['scenarios']:,} scenarios with N = {result['targets'][0]}-{result['targets'][-1]}"
    )


def _accuracy_table(result: dict[str, Any]) -> tuple[str, Rows]:
    rows = [
        [
            name,
            _gap_text(gaps["mean"], gaps["undefined"]),
            *(_gap_text(gaps[k]) for k in ("median", "p90", "worst")),
        ]
        for name, gaps in result["methods"].items()
    ]
    header = ["method", "mean", "median", "90th percentile", "worst"]
    return f"Accuracy: gap to the optimum, {_sample_text(result)}", [header, *rows]


def _scale_table(result: dict[str, Any]) -> tuple[str, Rows]:
    shown = [result["targets"].index(count) for count in (10, 50, 100, 200)]
    rows = [
        [
            name,
            *(_gap_text(gaps["mean"][i]) for i in shown),
            _gap_text(max(gaps["mean"]), sum(gaps["undefined"])),
        ]
        for name, gaps in result["methods"].items()
    ]
    header = ["method", *(f"N = {result['targets'][i]}" for i in shown), "highest"]
    return f"Scale: mean gap, {result['scenarios']:,} scenarios for each N", [header, *rows]


def _time_table(result: dict[str, Any]) -> tuple[str, Rows]:
    first, last = result["targets"][0], result["targets"][-1]
    unit = result["methods"]["formula"]["seconds"][-1]
    rows = [
        [
            name,
            *(f"{1e6 * method['seconds'][i]:,.0f} us" for i in (0, -1)),
            f"{method['seconds'][-1] / unit:,.1f}x",
            method["implementation"],
        ]
        for name, method in result["methods"].items()
    ]
    header = ["method", f"N = {first}", f"N = {last}", "relative", "implementation"]
    return "Time: median for one call, from raw tracks to powers", [header, *rows]


def _closed_loop_table(result: dict[str, Any]) -> tuple[str, Rows]:
    rows = [
        [
            name,
            *(
                f"{m[key][_EARLY_STEP - 1]:.1f} / {m[key][-1]:.1f}"
                for key in ("bound_m", "mean_error_m", "rms_bound_m", "rmse_m")
            ),
            f"{m['summed_bound_excess']:+.2%}",
            f"{m['highest_rmse_ratio']:.3f}",
            f"{m['diverged']:,}"
            + (f" (undefined in {m['undefined']:,} scans)" if m["undefined"] else ""),
        ]
        for name, m in result["methods"].items()
    ]
    title = f"Closed loop: {result['runs']:,} runs, in m at step {_EARLY_STEP} / {result['steps']}"
    header = ["method", "mean BCRLB", "mean error", "RMS BCRLB", "RMSE"]
    return title, [[*header, "summed BCRLB", "top RMSE/BCRLB", "diverged"], *rows]


def _shift_table(result: dict[str, Any]) -> tuple[str, Rows]:
    rows = [
        [
            CONDITIONS[condition],
            *(_gap_text(gaps["mean"], gaps["undefined"]) for gaps in methods.values()),
        ]
        for condition, methods in result["conditions"].items()
    ]
    header = ["condition", *result["conditions"]["nominal"]]
    return f"Shift: mean gap, {_sample_text(result)} in each row", [header, *rows]
