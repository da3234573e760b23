"""These records carry what was read of a task to the worker that tries it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from evolve.population.candidate import Content
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings

_MAX_CHARACTERS = 50_000
_ROOM_TO_GROW = 2
"""By default, a file that is already long may grow by this factor."""


class Start(NamedTuple):
    """A Start is one of the programs that a search begins from."""

    label: str
    """Messages call it this. It is a path, or empty if the program is in no file."""
    content: Content
    """This is empty if the program is yet to be written."""
    exists: bool = True


@dataclass(frozen=True)
class Materials:
    """Materials are a task's starting programs and context, with what a run keeps of them."""

    starts: Sequence[Start]
    """The first is the task's own, which results are compared with."""
    paths: tuple[str, ...]
    scorer: str
    """Messages use this name for whatever scores a program."""
    digest: str
    sandbox: SandboxSettings
    context: Mapping[str, str] = field(default_factory=dict)
    encodings: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    requirements: Path | None = None
    """This file lists the packages that the task needs."""
    file_hashes: Mapping[str, str] = field(default_factory=dict)
    signature: str = ""


def with_size_limit(settings: ProgramSettings, longest_start: int) -> ProgramSettings:
    """Return the settings with `max_characters` filled in, if the user has left it open."""
    limit = settings.max_characters or max(_MAX_CHARACTERS, _ROOM_TO_GROW * longest_start)
    return settings.model_copy(update={"max_characters": limit})
