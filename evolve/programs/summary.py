"""A run of programs stores this summary of its task, with the objectives that it ranks by."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple, Self

from evolve.population.candidate import Content
from evolve.population.ranking import Objective, Ranking
from evolve.programs.replies.fences import PROSE
from evolve.store.records import ProblemSummary
from evolve_evaluator.program.settings import OBJECTIVE

DEFAULT_OBJECTIVES = (Objective("score", "max"), Objective("lines", "min"))
_TEXT_SUFFIXES = (
    *("", ".markdown", ".tex", *(f".{name}" for name in PROSE)),
    *(".json", ".yaml", ".yml", ".toml", ".ini", ".cfg", ".conf", ".xml", ".csv", ".rules"),
)


class CaseCounts(NamedTuple):
    """CaseCounts say how many cases a task has for each purpose."""

    training: int = 0
    validation: int = 0
    test: int = 0


@dataclass(frozen=True)
class ProgramSummary(ProblemSummary):
    """A ProgramSummary describes a task for programs, or for any other text."""

    kind = "program"

    suffix: str
    """The program's file name ends in this, which tells its language. Of several, most do."""
    objectives: tuple[Objective, ...] = DEFAULT_OBJECTIVES
    paths: tuple[str, ...] = ()
    """These are the program's files, from the config's folder. A run of format 0003 has none."""
    encodings: Mapping[str, str] = field(default_factory=dict)
    """The starting files that are not plain UTF-8, and declare nothing, have these encodings."""
    missing: tuple[str, ...] = ()
    """These of the paths had no file when the run began."""
    context: Mapping[str, str] = field(default_factory=dict)
    """These files are shown to the model and never changed. Each text stands under its path."""
    case_counts: CaseCounts = field(default_factory=CaseCounts)
    file_hashes: Mapping[str, str] = field(default_factory=dict)
    """Each of the task's files has a hash here, which is empty if a change to it does not count.

    A run of `optimize`, or of a release before these were kept, has none.
    """
    signature: str = ""
    """For a run of `optimize`, this is a hash of the start, the function's code and the cases."""

    def matches(self, current: Self) -> bool:
        """Return whether the task has the same files and cases, and scores its start the same."""
        same_files = len(self.paths) <= 1 or self.paths == current.paths
        same_task = (self.case_counts, self.signature) == (current.case_counts, current.signature)
        return same_files and same_task and super().matches(current)

    @property
    def ranking(self) -> Ranking:
        """Return how the task's programs are compared."""
        return ranking_by(self.objectives, bool(self.case_counts.validation))

    @property
    def noun(self) -> str:
        """Return what a candidate is called: a `program`, or a `text` such as a prompt."""
        return "text" if is_text(self.suffix) else "program"


def files_of(content: Content, paths: Sequence[str]) -> dict[str, str]:
    """Return the texts of a program by their paths. Without a text, one file's program has none."""
    if not isinstance(content, str):
        return dict(content)
    return {paths[0]: content} if content else {}


def content_of(files: Mapping[str, str]) -> Content:
    """Return a program's files as a candidate holds them: one as its text, and several by path."""
    return next(iter(files.values())) if len(files) == 1 else dict(files)


def main_suffix(paths: Sequence[str]) -> str:
    """Return the suffix that most of a program's files have. Code counts before any text."""
    suffixes = [PurePath(path).suffix for path in paths]
    return statistics.mode([suffix for suffix in suffixes if not is_text(suffix)] or suffixes)


def on_training(metric: str) -> str:
    """Return the name under which an objective's mean over the training cases is kept."""
    return f"training {metric}"


def on_screening(metric: str) -> str:
    """Return the name under which an objective's mean over the cases of layer 2 is kept."""
    return f"screening {metric}"


def is_text(suffix: str) -> bool:
    """Return whether files with that suffix hold prose or data, rather than code."""
    return suffix.lower() in _TEXT_SUFFIXES


def objectives_of(written: Sequence[str]) -> tuple[Objective, ...]:
    """Read objectives such as `min seconds`. With none, return the default ones."""
    matches = filter(None, map(OBJECTIVE.fullmatch, written))
    objectives = tuple(
        Objective(match["metric"], "min" if match["direction"] == "min" else "max")
        for match in matches
    )
    return objectives or DEFAULT_OBJECTIVES


def ranking_by(objectives: tuple[Objective, ...], has_validation: bool = False) -> Ranking:
    """Return the ranking of programs by those objectives. Their size is their number of lines.

    Few validation cases often give two programs the same score, so the training cases break a tie.
    """
    tie_metric = on_training(objectives[0].metric) if has_validation else None
    return Ranking(objectives, size_metric="lines", tie_metric=tie_metric)


def show_score(score: float | None) -> str:
    """Write a score in up to ten digits, and a missing one as a dash."""
    return "-" if score is None else f"{score:.10g}"
