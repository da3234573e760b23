"""This module defines all that the runner is told when it starts."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

MAX_STAGES = 3
"""An evaluation has at most this many stages, each with the full time limit."""
NO_SANDBOX = (
    "This system offers no sandbox; that takes Linux 5.13 with Landlock, or macOS. To let "
    "programs run with all your rights, add --no-sandbox."
)
Method: TypeAlias = Literal["functions", "script", "pickled", "command"]
"""A program is scored by an evaluator's functions, a script, a pickled function or a command.

A script takes arguments and writes files, as ShinkaEvolve's evaluators do.
"""


class Area(NamedTuple):
    """An Area has the folders in which a sandboxed process works."""

    mirror: str
    """This folder stands for the root of the file system. The view lies in it, and may be read."""
    view: str
    """This is the working folder, which shows the task's files."""
    home: str
    """This is the home, and the place for temporary files."""


@dataclass(frozen=True)
class Plan:
    """A Plan tells the runner how to evaluate a program, and under which limits."""

    method: Method
    evaluator: str
    """This is the path of the evaluator's file, or of the pickled function."""
    takes_dict: bool
    """This is true if a pickled function takes texts by name, and not a single text."""
    imports: list[str]
    """These imports of the evaluator can be loaded before it runs."""
    build: str | None
    check: str | None
    command: str | None
    judge: str | None
    places: dict[str, str]
    """Each of a program's files is written to one of these paths, by its name."""
    encodings: dict[str, str]
    import_roots: list[str]
    """Python looks for modules in these folders of the view, before any that are installed."""
    folder: str
    """This is the task's own folder, from which the cases are copied."""
    training_cases: list[str]
    """These cases are in the view while a program is built and checked."""
    hidden: list[str]
    """These files and folders are there only for the judge and for `evaluate_test`."""
    closed_roots: list[str]
    """These folders hold held-out data, so Python imports from the view in their place."""
    linked: list[str]
    """At these paths of the task's folder, the view shows the user's own files."""
    thresholds: list[float] | None
    """A program needs these scores to go on from each stage. With None, stages are not used."""
    needs_score: bool
    """This is false if the user has named objectives, so that no mean of metrics is wanted."""
    unscored_metrics: list[str]
    """These are left out of the mean that stands in for a missing `combined_score`."""
    timeout: float
    """Each stage, command or case may take this many seconds."""
    workspace: str
    """The runner works in this folder, which holds the areas."""
    area: Area
    judge_area: Area
    """The judge works here, out of a program's reach."""
    view_snapshot: str
    home_snapshot: str
    """An area's view and home are filled from these two folders."""
    private: list[str]
    """These files and folders, in and above the task's folder, may hold secrets."""
    confined: bool
    """This is true if the sandbox is used. The fields below are those of `SandboxSettings`."""
    read: list[str]
    write: list[str]
    network: bool
    gpu: bool
    disk_mb: int
