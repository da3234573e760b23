"""The commands that look at a run, and execute nothing from it."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from evolve.cli import flags
from evolve_evaluator.errors import InputError

FormulaId = Annotated[
    int | None, typer.Option("--id", metavar="N", help="A candidate's id. By default the best.")
]


class Format(StrEnum):
    """A Format is a file format that `export --to` can write."""

    PYTHON = "python"
    C = "c"
    MATLAB = "matlab"
    LATEX = "latex"
    PROGRAM = "program"
    DIFF = "diff"
    CSV = "csv"
    JSONL = "jsonl"


def best(folder: flags.RunFolder = None, json: flags.Json = False) -> None:
    """Show the best formula or program, the front and the baselines."""
    from evolve.cli.views import print_run
    from evolve.results.reading import read_run

    print_run(read_run(folder), json)


def show(folder: flags.RunFolder = None, id: FormulaId = None, json: flags.Json = False) -> None:
    """Show one candidate's verdict, ancestors, prompt and reply."""
    from evolve.cli.views import print_lineage
    from evolve.results.reading import read_lineage, read_run

    details = read_run(folder)
    lineage = read_lineage(details.run.folder, details.run.best.id if id is None else id)
    print_lineage(lineage, details, json)


def runs(json: flags.Json = False) -> None:
    """List the runs under runs/."""
    from evolve.cli.views import print_runs
    from evolve.results.reading import RunDetails, read_run
    from evolve.store.folders import all_runs

    found: dict[Path, RunDetails | str] = {}
    for folder in all_runs():
        try:
            found[folder] = read_run(folder)
        except InputError as error:
            found[folder] = str(error)
    print_runs(found, json)


def export(
    to: Annotated[
        Format,
        typer.Option(
            case_sensitive=False,
            help="csv and jsonl list every candidate. program and diff give one program, and the "
            "rest code for one formula.",
        ),
    ],
    folder: flags.RunFolder = None,
    id: FormulaId = None,
    formula: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A formula of your own.")
    ] = None,
    config: flags.ConfigOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="By default standard output. A program of several files needs a folder.",
        ),
    ] = None,
) -> None:
    """Write a formula as code, a program, or all candidates as a table."""
    from evolve.export import export_code, export_table
    from evolve.export.programs import export_program
    from evolve.results.output import write_output

    if to in (Format.CSV, Format.JSONL):
        if id is not None or formula is not None or config is not None:
            raise InputError(
                f"--to {to} lists all of a run's formulas. Drop --id, --formula and --config."
            )
        write_output(export_table(to, folder), out)
    elif to in (Format.PROGRAM, Format.DIFF):
        if formula is not None or config is not None:
            raise InputError(f"--to {to} gives a run's program. Drop --formula and --config.")
        export_program(to == Format.DIFF, folder, id, out)
    else:
        write_output([export_code(to, folder, id, formula, config)], out)


def report(
    folder: flags.RunFolder = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default report.html in the run's folder."),
    ] = None,
) -> None:
    """Write one self-contained HTML page about a run."""
    import os

    from evolve.cli.terminal import say
    from evolve.report import render_report
    from evolve.results.output import write_output
    from evolve.results.reading import read_run

    details = read_run(folder)
    home = details.run.folder
    out = out or (
        home / "report.html" if os.access(home, os.W_OK) else Path(f"{home.resolve().name}.html")
    )
    write_output([render_report(details)], out)
    say(str(out))
