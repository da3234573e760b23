"""The commands that come before a search: `score`, `check` and `init`."""

from pathlib import Path
from typing import Annotated

import typer

from evolve.cli import flags
from evolve.cli.searching import options_from


def score(
    context: typer.Context,
    formula: Annotated[
        str, typer.Argument(metavar="FORMULA", help="A formula, or a baseline's name.")
    ],
    config: flags.ConfigOption = None,
    assignments: flags.Assignments = None,
    json: flags.Json = False,
) -> None:
    """Pass one formula through the cascade, as it is written."""
    from evolve.cli.views import print_verdict
    from evolve.config.loading import load_config
    from evolve.lifecycle.checks import score_formula

    loaded = options_from(context).apply(load_config(config or "radar"))
    print_verdict(*score_formula(formula, loaded), json)


def check(
    context: typer.Context,
    config: flags.ConfigArgument = "radar",
    models: flags.Models = None,
    base_url: flags.BaseUrl = None,
    api_key_env: flags.ApiKeyEnv = None,
    assignments: flags.Assignments = None,
    json: flags.Json = False,
) -> None:
    """Validate a config, score its seeds, and call each model once."""
    from evolve.cli.views import print_checks
    from evolve.config.loading import load_config
    from evolve.lifecycle.checks import check_config

    summary, seeds, checks = check_config(options_from(context).apply(load_config(config)))
    print_checks(summary, seeds, checks, json)
    if not all(each.ok for each in checks):
        raise typer.Exit(1)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
) -> None:
    """Write a working problem, config and prompts to edit."""
    from evolve.cli.terminal import command_line, say
    from evolve.lifecycle.starter import write_starter

    for path in write_starter(folder):
        say(f"Wrote {path}")
    say(f"Run it as it stands, then make it yours: {command_line('run', folder / 'config.toml')}")
