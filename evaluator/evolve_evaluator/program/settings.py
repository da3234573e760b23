"""A config's `[program]` and `[sandbox]` sections."""

from pydantic import Field, PositiveInt

from evolve_evaluator.settings import Settings


class ProgramSettings(Settings):
    file: str | None = None
    """The starting program."""
    evaluator: str | None = None
    description: str = ""
    """The task, for the prompt."""
    edits: bool = True
    """Ask for search-and-replace edits where they suit, rather than always for a rewrite."""
    max_characters: PositiveInt = 50_000
    stages: bool = True
    """Use `evaluate_stage1` and those after it, if the evaluator has them."""
    thresholds: tuple[float, ...] = Field(default=(0.5, 0.75), min_length=1)
    """The scores with which a program goes on from the first stage, and from the second."""


class SandboxSettings(Settings):
    enabled: bool = True
    read: tuple[str, ...] = ()
    """More files and folders that an evaluation may read."""
    write: tuple[str, ...] = ()
    env: tuple[str, ...] = ()
    """More environment variables that it gets, by name."""
    network: bool = False
    disk_mb: PositiveInt = 1024
    """For its scratch folder, and for any one file."""
