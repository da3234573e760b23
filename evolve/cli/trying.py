"""The commands that come before a search: `score`, `check` and `init`."""

from pathlib import Path
from typing import Annotated

import typer

from evolve.cli import flags
from evolve.cli.searching import config_from, options_from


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
    config: flags.ConfigArgument = None,
    program: flags.Program = None,
    evaluator: flags.Evaluator = None,
    shown: flags.Shown = None,
    checked_by: flags.Check = None,
    command: flags.Command = None,
    cases: flags.Cases = None,
    describe: flags.Describe = None,
    minimize: flags.Minimize = None,
    maximize: flags.Maximize = None,
    models: flags.Models = None,
    base_url: flags.BaseUrl = None,
    api_key_env: flags.ApiKeyEnv = None,
    no_sandbox: flags.NoSandbox = False,
    assignments: flags.Assignments = None,
    json: flags.Json = False,
) -> None:
    """Validate a config, score its seeds, show the first prompt, and call each model once."""
    from evolve.cli.views import print_check
    from evolve.lifecycle.checks import check_config

    result = check_config(options_from(context).apply(config_from(context)))
    print_check(result, json)
    if not all(each.ok for each in result.models):
        raise typer.Exit(1)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    program: Annotated[
        bool, typer.Option("--program", help="Write a task for a whole program, not for a formula.")
    ] = False,
) -> None:
    """Write a working problem, config and prompts to edit."""
    from evolve.cli.terminal import command_line, say
    from evolve.lifecycle.starter import write_starter

    for path in write_starter(folder, program):
        say(f"Wrote {path}")
    say(f"Run it as it stands, then make it yours: {command_line('run', folder / 'config.toml')}")
