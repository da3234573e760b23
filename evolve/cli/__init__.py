"""This is the `evolve` command. Its commands import what they need, so `--help` is instant."""

import gc
import io
import logging
import os
import signal
import sys

import typer

from evolve.cli import inspecting, radar, searching, tables, trying
from evolve.errors import RunError
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import printable

app = typer.Typer(
    help="Evolve short formulas and whole programs, with language models. Start with: evolve run",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (searching.run, searching.resume, tables.fit, tables.predict):
    app.command()(command)
for inspection in (
    inspecting.best,
    inspecting.show,
    inspecting.runs,
    inspecting.export,
    inspecting.report,
):
    app.command()(inspection)
# A formula may start with a minus sign, as -hours does.
app.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})(
    trying.score
)
app.command()(trying.check)
app.command()(trying.init)
app.add_typer(radar.app, name="radar")


class _StderrHandler(logging.Handler):
    """This handler prints each log message to standard error, as plain text."""

    def emit(self, record: logging.LogRecord) -> None:
        # `sys.stderr` is looked up each time, since the live display puts its own in place.
        print(printable(record.getMessage()), file=sys.stderr, flush=True)


def main() -> None:
    """Run the `evolve` command, and turn an expected error into a message and an exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("evolve").addHandler(_StderrHandler())
    logging.getLogger("evolve").setLevel(logging.INFO)
    logging.getLogger("evolve").propagate = False
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # This process does no linear algebra worth a thread pool, and starting one takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage, so collecting less often starts sooner.
    gc.set_threshold(50_000)
    try:
        app(prog_name="evolve")
    except (InputError, RunError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"Error: {printable(place)}{error.strerror or error}.", file=sys.stderr)
        sys.exit(1)
