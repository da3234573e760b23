"""This module defines all that the runner is told when it starts."""

from dataclasses import dataclass

MAX_STAGES = 3
"""An evaluation has at most this many stages, each with the full time limit."""
NO_SANDBOX = (
    "This system offers no sandbox; that takes Linux 5.13 with Landlock, or macOS. To let "
    "programs run with all your rights, add --no-sandbox."
)


@dataclass(frozen=True)
class Plan:
    """A Plan tells the runner which evaluator to call, and under which limits."""

    evaluator: str
    """This is the path of the evaluator's file."""
    is_script: bool
    """This is true if the evaluator takes arguments and writes files, as ShinkaEvolve's do."""
    imports: list[str]
    """These imports of the evaluator can be loaded before it runs."""
    candidate: str
    """Each program is written to this path."""
    thresholds: list[float] | None
    """A program needs these scores to go on from each stage. With None, stages are not used."""
    needs_score: bool
    """This is false if the user has named objectives, so that no mean of metrics is wanted."""
    unscored_metrics: list[str]
    """These are left out of the mean that stands in for a missing `combined_score`."""
    timeout: float
    """Each stage may take this many seconds."""
    workspace: str
    """The runner works in this folder, which holds the two below."""
    view: str
    """This is an evaluation's working folder, which shows the task's files."""
    home: str
    """This is an evaluation's home, and its place for temporary files."""
    snapshots: dict[str, str]
    """These are the folders from which `view` and `home` are filled, by those paths."""
    private: list[str]
    """These files and folders, in and above the task's folder, may hold secrets."""
    confined: bool
    """This is true if the sandbox is used. The fields below are those of `SandboxSettings`."""
    read: list[str]
    write: list[str]
    network: bool
    gpu: bool
    disk_mb: int
