"""All that the runner is told."""

from dataclasses import dataclass

NO_SANDBOX = (
    "This system offers no sandbox; that takes Linux 5.13 with Landlock, or macOS. To let "
    "programs run with all your rights, add --no-sandbox."
)


@dataclass(frozen=True)
class Plan:
    evaluator: str
    is_script: bool
    """Whether it takes arguments and writes files, as ShinkaEvolve's do."""
    imports: list[str]
    """Those of the evaluator that can be loaded before it runs."""
    suffix: str
    """Of the program's file."""
    thresholds: list[float] | None
    timeout: float
    workspace: str
    """An empty folder."""
    confined: bool
    read: list[str]
    write: list[str]
    network: bool
    disk_mb: int
