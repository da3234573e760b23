"""This module prints results. It never breaks a line, so a long formula can be copied whole."""

import json
import os
import shlex
import subprocess
from collections.abc import Sequence

from rich.console import Console

from evolve.results.output import aligned
from evolve_evaluator.files.text import printable

_console = Console(soft_wrap=True, markup=False, highlight=False, emoji=False)


def say(text: str = "", style: str | None = None) -> None:
    """Print a text to standard output, made safe for a terminal, in an optional Rich style."""
    _console.print(printable(text), style=style)


def heading(text: str) -> None:
    """Print a blank line and a bold heading."""
    say()
    say(text, "bold")


def say_table(rows: Sequence[Sequence[str]], header: bool = True) -> None:
    """Print rows in aligned columns, with the first row dimmed if it is a `header`."""
    for index, line in enumerate(aligned(rows)):
        say(f"  {line}", "dim" if header and index == 0 else None)


def say_json(value: object) -> None:
    """Print a value as indented JSON."""
    print(json.dumps(value, indent=2, allow_nan=False))


def command_line(*words: object) -> str:
    """Return the `evolve` command with these arguments, quoted for the user's shell."""
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return quote(["evolve", *map(str, words)])
