"""This module holds the commands for radar engineers, `radar allocate` and `radar verify`."""

import contextlib
import difflib
import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from evolve.cli import flags
from evolve_evaluator.errors import InputError

app = typer.Typer(help="Allocate power to real tracks, and verify a formula.", no_args_is_help=True)

Formula = Annotated[
    str | None, typer.Option(metavar="TEXT", help="A formula, or a baseline's name.")
]
Run = Annotated[
    Path | None, typer.Option("--run", metavar="RUN", help="Use this run's best formula and radar.")
]

_TRUSTED_POWER_RATIO = 2
"""A run's formula is used without a warning within this factor of the power it was evolved for."""


class Experiment(StrEnum):
    """An Experiment names one of the paper's experiments, as `radar verify --only` takes it."""

    ACCURACY = "accuracy"
    SCALE = "scale"
    TIME = "time"
    CLOSED_LOOP = "closed-loop"
    SHIFT = "shift"


@app.command()
def allocate(
    path: Annotated[Path, typer.Argument(metavar="TRACKS.csv", help="One row for each target.")],
    formula: Formula = None,
    run: Run = None,
    optimal: Annotated[
        bool, typer.Option("--optimal", help="Solve exactly. This is the default.")
    ] = False,
    config: flags.ConfigOption = None,
    power: Annotated[
        float | None, typer.Option(metavar="WATTS", help="The power to share.")
    ] = None,
    min_power: Annotated[
        float | None, typer.Option(metavar="WATTS", help="The least for a target.")
    ] = None,
    sheet: flags.Sheet = None,
    json: flags.Json = False,
) -> None:
    """Print each target's power and error bound, and the gap to the optimum."""
    from evolve.cli.terminal import say, say_json, say_table
    from evolve.radar.subject import choose_subject
    from evolve_evaluator.radar.allocator import Allocator, TrackError
    from evolve_evaluator.radar.methods import method_text
    from evolve_evaluator.radar.model import costs
    from evolve_evaluator.radar.optimum import optimal_power
    from evolve_evaluator.radar.tracks_file import read_tracks

    if optimal and formula is not None:
        raise InputError("Give either --formula or --optimal.")
    method, settings = choose_subject("optimal" if optimal else formula, run, config, "optimal")
    file = read_tracks(path, sheet)
    allocator = Allocator(method, settings)
    if file.sheet.find("weight") is None:
        titles = map(str.lower, file.sheet.header)
        near = difflib.get_close_matches("weight", titles, n=1, cutoff=0.7)
        hint = f" The column {near[0]} is not used." if near else ""
        print(f"There is no column named weight, so every weight is 1.{hint}", file=sys.stderr)
    ratio = power / settings.total_power_w if power else 1.0
    if run and not optimal and not 1 / _TRUSTED_POWER_RATIO <= ratio <= _TRUSTED_POWER_RATIO:
        evolved = f"{settings.total_power_w:g} W"
        print(f"The formula is for {evolved}, and may do badly at {power:g} W.", file=sys.stderr)
    try:
        curves, budgets, _ = allocator.prepare(file.tracks, power, min_power)
    except TrackError as error:
        raise file.locate(error) from None
    powers = allocator(file.tracks, power, min_power)
    cost = costs(curves, powers)
    optimum = costs(curves, optimal_power(curves, budgets)).sum()
    bounds = cost / file.tracks.weight
    gap = max(0.0, float(cost.sum() / optimum - 1))
    if json:
        per_target = {"id": file.ids, "power_w": powers.tolist(), "bound_m": bounds.tolist()}
        say_json(
            {"formula": method_text(method), **per_target, "objective": cost.sum(), "gap": gap}
        )
        return
    rows = [
        [id, f"{watts:.7g}", f"{bound:.5g}"]
        for id, watts, bound in zip(file.ids, powers, bounds, strict=True)
    ]
    say_table([["id", "power_w", "bound_m"], *rows])
    say(f"\nAllocation: {method_text(method)}")
    say(f"Weighted sum of bounds: {cost.sum():.7g} m. Gap to the optimum: {gap:.3%}.")


@app.command()
def verify(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[RUN]", help="The same as --run.")
    ] = None,
    formula: Formula = None,
    run: Run = None,
    config: flags.ConfigOption = None,
    only: Annotated[
        list[Experiment] | None, typer.Option(help="Run this experiment. May be repeated.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="The paper's sizes; takes a few minutes.")
    ] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For tables, JSON and figures.")] = Path(
        "verification"
    ),
    json: flags.Json = False,
) -> None:
    """Put a formula, by default the paper's, through the paper's experiments."""
    from evolve.cli.terminal import heading, say, say_json, say_table
    from evolve.radar.subject import choose_subject
    from evolve.radar.verification import check_floor, run_experiment, save_result, tabulate
    from evolve_evaluator.radar.methods import method_text

    if run and folder:
        raise InputError("Name one run, either with --run or without.")
    method, settings = choose_subject(formula, run or folder, config, "paper")
    names = [each.value for each in dict.fromkeys(only or Experiment)]
    check_floor(names, settings)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {out}: {error.strerror}. Give another --out.") from None
    text = method_text(method)
    results: dict[str, Any] = {"formula": text}
    if not json:
        say(f"Formula: {text}")
    for name in names:
        with _progress(name) as advance:
            results[name] = run_experiment(name, method, settings, full, advance)
            save_result(name, results[name], text, out)
        if not json:
            title, rows = tabulate(name, results[name])
            heading(title)
            say_table(rows)
    if json:
        say_json(results)
    print(f"\nThe results are saved in {out}", file=sys.stderr)


@contextlib.contextmanager
def _progress(name: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction of work done, and shows it to the user.

    A terminal gets a progress bar. Any other output gets a line at every 25%.
    """
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_interactive:
        with Progress(console=console, transient=True, auto_refresh=False) as bar:
            task = bar.add_task(name, total=1)
            yield lambda fraction: bar.update(task, completed=fraction, refresh=True)
        return
    shown = set()

    def report(fraction: float) -> None:
        if (quarter := int(4 * fraction)) not in shown:
            shown.add(quarter)
            print(f"{name}: {25 * quarter}%", file=sys.stderr, flush=True)

    report(0)
    yield report
