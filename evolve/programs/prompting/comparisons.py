"""This module tells how one program differs from another, in its code and in its results."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from evolve.population.candidate import Candidate
from evolve.population.ranking import Objective, Ranking
from evolve_evaluator.files.text import shorten

_MOST_LINES_COMPARED = 2000
"""A longer file is first reduced to its changes, as the time of a diff can grow with the square."""
_LONGEST_CASE_NAME = 100


def diff_by_file(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """Return the diff of each file that differs, under its path."""
    return "\n".join(
        f"--- {path}\n+++ {path}\n{diff(old.get(path, ''), text)}"
        for path, text in new.items()
        if text != old.get(path, "")
    )


def diff(old: str, new: str) -> str:
    """Return the changes from one text to another, with one line of context."""
    before, after = old.split("\n"), new.split("\n")
    is_long = max(len(before), len(after)) > _MOST_LINES_COMPARED
    if is_long:
        before, after = _near_changes(before, after), _near_changes(after, before)
    lines = list(difflib.unified_diff(before, after, lineterm="", n=1))[2:]
    # The lines of a reduced file have lost their numbers.
    return "\n".join("@@" if is_long and line.startswith("@@") else line for line in lines)


def _near_changes(lines: list[str], others: list[str]) -> list[str]:
    """Return the lines that do not stand between the same two neighbours among `others`."""
    known = set(zip(["", *others], others, [*others[1:], ""], strict=False))
    triples = zip(["", *lines], lines, [*lines[1:], ""], strict=False)
    return [triple[1] for triple in triples if triple not in known][:_MOST_LINES_COMPARED]


def against_parent(child: Candidate, parent: Candidate | None, ranking: Ranking) -> dict[str, Any]:
    """Return the template values that say how a program did against its parent."""
    if not (child.scored and parent and parent.scored):
        return {"verdict": None, "better_in": [], "cases_better": 0, "cases_worse": 0}
    own, theirs = ranking.rank(child), ranking.rank(parent)
    better_in = []
    if own >= theirs and child.evaluation.failure_tier == parent.evaluation.failure_tier:
        later = ranking.objectives[1:]
        better_in = [each.metric for each in later if each.loss(child) < each.loss(parent)]
    gaps = list(_gaps(child, parent, ranking.goal).values())
    verdict = "same" if own == theirs else "better" if own < theirs else "worse"
    if _is_unclear(child, parent, ranking.goal):
        verdict, gaps = "unclear", []
    return {
        "verdict": verdict,
        "better_in": better_in,
        "cases_better": sum(gap < 0 for gap in gaps),
        "cases_worse": sum(gap > 0 for gap in gaps),
    }


def _is_unclear(child: Candidate, parent: Candidate, goal: Objective) -> bool:
    """Return whether a program of a noisy task has neither won its race, nor clearly lost."""
    own, theirs = child.evaluation, parent.evaluation
    noise = math.hypot(own.standard_error, theirs.standard_error)
    if not noise or own.failure_tier != theirs.failure_tier:
        return False
    has_won = own.precedence > max(0, theirs.precedence)
    return not has_won and goal.loss(child) - goal.loss(parent) < 2 * noise


def lost_cases(
    parent: Candidate, rivals: Sequence[Candidate], goal: Objective
) -> list[dict[str, Any]]:
    """Return the cases on which a rival beats the parent, with the widest gap first."""
    losses = [
        (gap, name, rival)
        for rival in rivals
        for name, gap in _gaps(parent, rival, goal).items()
        if gap > 0
    ]
    worst: dict[str, Candidate] = {}
    for _, name, rival in sorted(losses, key=lambda loss: -loss[0]):
        worst.setdefault(name, rival)
    return [
        {
            "name": shorten(name, _LONGEST_CASE_NAME),
            "value": parent.evaluation.cases[name],
            "rival": rival.id,
            "rival_value": rival.evaluation.cases[name],
        }
        for name, rival in worst.items()
    ]


def _gaps(program: Candidate, other: Candidate, goal: Objective) -> dict[str, float]:
    """Return by how much a program is worse than another, on each case where the two differ."""

    def loss(value: float | None) -> float:
        return math.inf if value is None else goal.as_loss(value)

    theirs = other.evaluation.cases
    return {
        name: loss(value) - loss(theirs[name])
        for name, value in program.evaluation.cases.items()
        if name in theirs and value != theirs[name]
    }
