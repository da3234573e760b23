"""A run of programs stores this summary of its task, with the objectives that it ranks by."""

from collections.abc import Sequence
from dataclasses import dataclass

from evolve.population.ranking import Objective, Ranking
from evolve.store.records import ProblemSummary
from evolve_evaluator.program.settings import OBJECTIVE

DEFAULT_OBJECTIVES = (Objective("score", "max"), Objective("lines", "min"))
_TEXT_SUFFIXES = (
    *("", ".txt", ".text", ".md", ".markdown", ".rst", ".tex", ".prompt", ".j2", ".jinja"),
    *(".json", ".yaml", ".yml", ".toml", ".ini", ".cfg", ".conf", ".xml", ".csv", ".rules"),
)


@dataclass(frozen=True)
class ProgramSummary(ProblemSummary):
    """A ProgramSummary describes a task for programs, or for any other text."""

    kind = "program"

    suffix: str
    """The program's file name ends in this, which tells its language."""
    objectives: tuple[Objective, ...] = DEFAULT_OBJECTIVES
    encoding: str = "utf-8"
    """The starting file is saved in this encoding, which a diff against it must keep."""

    @property
    def ranking(self) -> Ranking:
        """Return how the task's programs are compared."""
        return ranking_by(self.objectives)

    @property
    def noun(self) -> str:
        """Return what a candidate is called: a `program`, or a `text` such as a prompt."""
        return "text" if is_text(self.suffix) else "program"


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


def ranking_by(objectives: tuple[Objective, ...]) -> Ranking:
    """Return the ranking of programs by those objectives. Their size is their number of lines."""
    return Ranking(objectives, size_metric="lines")


def show_score(score: float | None) -> str:
    """Write a score in up to ten digits, and a missing one as a dash."""
    return "-" if score is None else f"{score:.10g}"
