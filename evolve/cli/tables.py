"""The commands for tables: `fit` and `predict`."""

import csv
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from evolve.cli import flags
from evolve.cli.inspecting import FormulaId
from evolve.cli.searching import options_from, show_search
from evolve_evaluator.errors import InputError

_DATA_HELP = "A table with a header: CSV, text in columns, or a workbook."


class Loss(StrEnum):
    """A Loss names a measure of error that `fit --loss` can minimize."""

    SQUARED = "squared"
    RELATIVE = "relative"
    ABSOLUTE = "absolute"


def fit(
    context: typer.Context,
    data: Annotated[Path, typer.Argument(metavar="DATA", help=_DATA_HELP)],
    target: Annotated[str, typer.Option(metavar="COLUMN", help="The column to predict.")],
    describe: Annotated[
        str, typer.Option(metavar="TEXT", help="What the data means, for the model.")
    ] = "",
    test: Annotated[Path | None, typer.Option(metavar="FILE", help="Report on this table.")] = None,
    sheet: flags.Sheet = None,
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="COLUMNS", help="Use only these, parted by commas.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="COLUMNS", help="Leave these out.")
    ] = None,
    sigma: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The target's error bars.")
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="How much each row counts.")
    ] = None,
    loss: Annotated[
        Loss,
        typer.Option(
            case_sensitive=False, help="relative suits many decades, and absolute outliers."
        ),
    ] = Loss.SQUARED,
    operators: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="The functions that may appear, such as exp,ln,sqrt."),
    ] = None,
    guess: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMULA", help="Fit its numbers, and go on from it. May be repeated."
        ),
    ] = None,
    out: flags.Out = None,
    models: flags.Models = None,
    base_url: flags.BaseUrl = None,
    api_key_env: flags.ApiKeyEnv = None,
    time: flags.Time = None,
    candidates: flags.Candidates = None,
    calls: flags.Calls = None,
    max_cost: flags.MaxCost = None,
    stop_at: flags.StopAt = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    llm_only: flags.LlmOnly = False,
    assignments: flags.Assignments = None,
    json: flags.Json = False,
) -> None:
    """Find a formula for one column of a table."""
    from evolve.config.loading import with_overrides
    from evolve.config.schema import Config
    from evolve.lifecycle.launch import start_run

    table = {
        "file": str(data),
        "target": target,
        "describe": describe,
        "test_file": test and str(test),
        "sheet": sheet,
        "inputs": _listed(inputs),
        "exclude": _listed(exclude),
        "sigma": sigma,
        "weights": weights,
        "loss": loss.value,
        "operators": _listed(operators),
        "guesses": guess or [],
    }
    config, options = (
        with_overrides(Config(), {"problem": "table", "table": table}),
        options_from(context),
    )
    show_search(lambda display: start_run(config, options, out, display), json)


def predict(
    data: Annotated[Path, typer.Argument(metavar="DATA", help=_DATA_HELP)],
    run: Annotated[
        Path | None, typer.Option("--run", metavar="RUN", help="By default the latest under runs/.")
    ] = None,
    id: FormulaId = None,
    sheet: flags.Sheet = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default standard output.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Write a table again, with a formula's values as one more column."""
    from evolve.export.predictions import predictions
    from evolve.results.output import write_output

    if out and out.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"Predictions are written as CSV. Try --out {out.with_suffix('.csv')}")
    found = predictions(data, sheet, run, id)
    write_output(found.as_json() if json else found.as_csv(), out)


def _listed(texts: list[str] | None) -> list[str]:
    """Split each text at its commas. A name that holds a comma can be put in quotes."""
    rows = csv.reader((" ".join(text.split()) for text in texts or ()), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]
