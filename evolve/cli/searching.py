"""The commands that search: `run` and `resume`."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evolve.cli import flags
from evolve_evaluator.errors import InputError

if TYPE_CHECKING:
    from evolve.config.overrides import Options
    from evolve.config.schema import Config
    from evolve.lifecycle.launch import Observer


def run(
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
    no_sandbox: flags.NoSandbox = False,
    assignments: flags.Assignments = None,
    json: flags.Json = False,
) -> None:
    """Start a search, for a formula or for a program."""
    from evolve.lifecycle.launch import start_run

    loaded, options = config_from(context), options_from(context)
    show_search(lambda display: start_run(loaded, options, out, display), json)


def resume(
    context: typer.Context,
    folder: flags.RunFolder = None,
    models: flags.Models = None,
    base_url: flags.BaseUrl = None,
    api_key_env: flags.ApiKeyEnv = None,
    time: flags.Time = None,
    candidates: flags.Candidates = None,
    calls: flags.Calls = None,
    max_cost: flags.MaxCost = None,
    stop_at: flags.StopAt = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    assignments: flags.Assignments = None,
    no_sandbox: flags.NoSandbox = False,
    rescore: Annotated[
        bool, typer.Option("--rescore", help="Score anew, after the problem changed.")
    ] = False,
    json: flags.Json = False,
) -> None:
    """Finish a run's budget. Budget flags add that much more."""
    from evolve.lifecycle.launch import resume_run
    from evolve.store.folders import find_run

    found, options = find_run(folder), options_from(context)
    show_search(lambda display: resume_run(found, options, rescore, display), json)


def config_from(context: typer.Context) -> "Config":
    """Load the config that a command names, and apply its flags for a program's task."""
    from evolve.config.loading import load_config, with_overrides
    from evolve.config.schema import PROGRAM
    from evolve.config.task_flags import TaskFlags

    given = context.params
    task = TaskFlags(
        program=given["program"] or (),
        evaluator=given["evaluator"],
        context=given["shown"] or (),
        check=given["checked_by"],
        command=given["command"],
        cases=given["cases"] or (),
    )
    config = load_config(given["config"], task)
    settings: dict[str, Any] = {}
    if given["describe"] is not None:
        settings["program.description"] = given["describe"]
    # The flags come in the order in which each first stands on the command line.
    directions = [(flag[:3], given[flag]) for flag in given if flag in ("minimize", "maximize")]
    if objectives := [f"{way} {name}" for way, names in directions for name in names or ()]:
        settings["program.objectives"] = objectives
    if listed := [each for each in objectives if "," in each]:
        raise InputError(f"{listed[0][4:]} is not one name. Repeat the flag for each metric.")
    if settings and config.problem != PROGRAM:
        raise InputError(
            "--describe, --minimize and --maximize are for a program's task. Give its folder, or "
            "--program FILE --evaluator FILE."
        )
    return with_overrides(config, settings, "Flags")


def options_from(context: typer.Context) -> "Options":
    """Collect those of the command's flags that have the names of fields of `Options`."""
    from evolve.config.loading import parse_assignments
    from evolve.config.overrides import Options

    given: dict[str, Any] = {
        name: value
        for name, value in context.params.items()
        if name in Options.__dataclass_fields__ and value is not None
    }
    return Options(**given, settings=parse_assignments(context.params["assignments"] or ()))


def show_search(search: Callable[["Observer"], Path], json: bool) -> None:
    """Show the search as it goes, then its result, or how to go on."""
    from evolve.cli.display import Display, Outlet
    from evolve.cli.views import print_run
    from evolve.errors import RunError
    from evolve.results.reading import read_run

    stderr = Outlet(sys.stderr)
    display = Display(stderr)
    try:
        with contextlib.redirect_stderr(stderr), display:
            folder = search(display)
    except KeyboardInterrupt:
        if display.folder:
            with contextlib.redirect_stdout(Outlet(sys.stdout)):
                print_run(read_run(display.folder), json)
            print(f"Interrupted. {_how_to_resume(display.folder)}", file=stderr)
        raise typer.Exit(130) from None
    except (RunError, InputError) as error:
        if display.folder:
            raise type(error)(f"{error}\n{_how_to_resume(display.folder)}") from None
        raise
    print_run(read_run(folder), json)


def _how_to_resume(folder: Path) -> str:
    from evolve.cli.terminal import command_line

    return f"The run is saved. To go on: {command_line('resume', folder)}"
