"""These arguments and flags are shared by several commands."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_CONFIG_HELP = "A TOML file, or a shipped config: radar, tracking, robust or paper."

ConfigArgument = Annotated[
    str | None,
    Argument(
        metavar="[CONFIG]", help=f"{_CONFIG_HELP} Or a program's task folder. By default radar."
    ),
]
Program = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="A file of the program to evolve. May be repeated."),
]
Evaluator = Annotated[str | None, Option(metavar="FILE", help="The evaluator of that program.")]
Shown = Annotated[
    list[str] | None,
    Option("--context", metavar="FILE", help="A file that the model sees, and may not change."),
]
Check = Annotated[
    str | None,
    Option("--check", metavar="COMMAND", help="A shell command that each program must pass."),
]
Command = Annotated[
    str | None,
    Option(
        "--command",
        metavar="COMMAND",
        help="A shell command whose last line is the score, in place of an evaluator.",
    ),
]
Cases = Annotated[
    list[str] | None,
    Option(metavar="PATTERN", help="A folder, or a quoted pattern. Each match is a {case}."),
]
Describe = Annotated[
    str | None, Option(metavar="TEXT", help="What the program is to do, for the model.")
]
Minimize = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A program's metric to lower. The first objective picks the best."),
]
Maximize = Annotated[
    list[str] | None, Option(metavar="NAME", help="A program's metric to raise. May be repeated.")
]
NoSandbox = Annotated[
    bool, Option("--no-sandbox", help="Let programs run with all your rights, and see your keys.")
]
ConfigOption = Annotated[str | None, Option("--config", metavar="CONFIG", help=_CONFIG_HELP)]
RunFolder = Annotated[
    Path | None,
    Argument(metavar="[RUN]", help="A run's folder. By default the latest under runs/."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The run's folder. By default a new one under runs/.")
]
Models = Annotated[
    list[str] | None,
    Option(
        "--model",
        metavar="PROVIDER/NAME",
        help='A model to ask. May be repeated. Without a key: manual, or "command/PROGRAM ARGS".',
    ),
]
BaseUrl = Annotated[str | None, Option(metavar="URL", help="The server of every --model.")]
ApiKeyEnv = Annotated[
    str | None, Option(metavar="NAME", help="The variable that holds that server's key.")
]
Time = Annotated[
    str | None, Option(metavar="DURATION", help="Budget of time, such as 90s, 5m or 2h.")
]
Candidates = Annotated[int | None, Option(metavar="N", help="Budget of proposed candidates.")]
Calls = Annotated[int | None, Option(metavar="N", help="Budget of answered model calls.")]
MaxCost = Annotated[
    float | None, Option(metavar="AMOUNT", help="Budget of money. Needs the models' prices.")
]
StopAt = Annotated[
    str | None,
    Option(metavar="VALUE", help="Stop at a loss this low, or at a program's score this good."),
]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the search's random streams.")]
Workers = Annotated[int | None, Option(metavar="N", help="Worker processes on this machine.")]
Scheduler = Annotated[
    str | None, Option(metavar="tcp://HOST:PORT", help="Evaluate on a Dask cluster.")
]
LlmOnly = Annotated[
    bool, Option("--llm-only", help="Turn built-in mutation and tuning off. Fitting stays on.")
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a config value. May be repeated."),
]
Sheet = Annotated[
    str | None,
    Option(metavar="NAME", help="A workbook's sheet. By default the first that has the columns."),
]
