"""A Task says what is evaluated: which files, on which cases, and by what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from evolve_evaluator.program.settings import ProgramSettings


class Case(NamedTuple):
    """A Case is one input on which a program is run and scored."""

    name: str
    """For a file or a folder, this is its path from the task's folder."""
    pickled: str = ""
    """A case that is a Python object is pickled here, in Base64."""
    excerpt: str = ""
    """This is the start of such an object's `repr`."""


class CaseSets(NamedTuple):
    """CaseSets hold a task's cases by their purpose."""

    training: Sequence[Case] = ()
    validation: Sequence[Case] = ()
    test: Sequence[Case] = ()

    def paths(self) -> list[str]:
        """Return the relative paths of all the cases that are files or folders."""
        return [case.name for cases in self for case in cases if not case.pickled]


class PickledFunction(NamedTuple):
    """A PickledFunction evaluates a program in place of an evaluator's file."""

    data: bytes
    takes_dict: bool
    """If true it is given texts by their names, and else the one text."""


@dataclass(frozen=True)
class Task:
    """A Task holds all that it takes to evaluate programs, with every pattern resolved."""

    settings: ProgramSettings
    folder: Path
    """Each evaluation works in a private copy of this folder."""
    files: Mapping[str, Path]
    """The copy holds these files, by their relative paths. No case or hidden file is there."""
    paths: Sequence[str]
    """A program's files go by these names."""
    encodings: Mapping[str, str] = field(default_factory=dict)
    """A program's files are saved in these encodings for their evaluation, and else as UTF-8."""
    cases: CaseSets = field(default_factory=CaseSets)
    function: PickledFunction | None = None
    hidden: Sequence[str] = ()
    """The files and folders at these paths exist only for the judge and for `evaluate_test`."""
    start: Mapping[str, str] = field(default_factory=dict)
    """These are the starting program's texts by path. It is run to test the machine."""
    original_folder: Path | None = None
    """If `folder` is a cluster's copy, this is the user's own, which the machine may also have."""

    def held_out_paths(self) -> list[str]:
        """Return the relative paths of the hidden files, and of the validation and test cases."""
        return [*self.hidden, *self.cases._replace(training=()).paths()]
