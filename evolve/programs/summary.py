"""A run of programs stores this summary of its task, and ranks by these objectives."""

from dataclasses import dataclass

from evolve.population.ranking import Objective, Ranking
from evolve.store.records import ProblemSummary

RANKING = Ranking((Objective("score", "max"), Objective("lines", "min")), size_metric="lines")


@dataclass(frozen=True)
class ProgramSummary(ProblemSummary):
    """A ProgramSummary describes a task for programs."""

    kind = "program"

    suffix: str
    """The program's file name ends in this, which tells its language."""


def show_score(score: float | None) -> str:
    """Write a score in up to ten digits, and a missing one as a dash."""
    return "-" if score is None else f"{score:.10g}"
