"""This module compares a program with the start, case by case."""

import itertools
import math
from collections import Counter
from typing import NamedTuple

from evolve.population.candidate import Cases
from evolve.population.ranking import Objective
from evolve.programs.summary import ProgramSummary
from evolve.results.digits import show_measured
from evolve.results.presentation import CaseTable
from evolve.results.records import Record
from evolve_evaluator.files.text import count_of, printable

_LONGEST_NAME = 60
_OUTCOMES = ("failed", "worse", "better", "equal", "not run at the start", "not run")
_TELLING = ("failed", "worse", "better")


class _Comparison(NamedTuple):
    name: str
    outcome: str
    change: float | None = None
    """This is the case's value minus its value at the start, if it has both."""


def compare_cases(record: Record, seed: Record, summary: ProgramSummary, limit: int) -> CaseTable:
    """Return a table of at most `limit` cases, and a sentence that counts the outcomes of all."""
    cases, start = record.cases, seed.cases
    compared = [_compare(name, cases, start, summary.objectives[0]) for name in {**start, **cases}]
    counts = Counter(each.outcome for each in compared)
    tally = ", ".join(f"{counts[name]:,} {name}" for name in _OUTCOMES if counts[name])
    noun = "training case" if summary.case_counts.validation else "case"
    note = f"Of {count_of(len(compared), noun)}: {tally}."
    if len(compared) > limit:
        compared = _most_telling(compared, limit)
        note += f" The table has {limit:,} of them, and --json has all."
    digits = 2 if record.standard_error else 4
    rows = [
        [
            _name(each.name),
            _value(each.name, seed),
            _value(each.name, record),
            _change(each, digits),
        ]
        for each in compared
    ]
    return CaseTable([["case", "start", f"this {summary.noun}", "change"], *rows], note)


def _compare(name: str, cases: Cases, start: Cases, goal: Objective) -> _Comparison:
    if name not in cases:
        return _Comparison(name, "not run")
    if (value := cases[name]) is None:
        return _Comparison(name, "failed")
    if name not in start:
        return _Comparison(name, "not run at the start")
    if (before := start[name]) is None:
        return _Comparison(name, "better")
    if math.isclose(value, before):
        return _Comparison(name, "equal")
    change = value - before
    return _Comparison(name, "better" if goal.as_loss(change) < 0 else "worse", change)


def _most_telling(compared: list[_Comparison], limit: int) -> list[_Comparison]:
    """Pick failures, the largest losses and the largest gains in turn, and then any others.

    Taking turns keeps many failures from hiding every gain. A mended failure is the largest gain.
    """
    by_size = sorted(compared, key=lambda each: -abs(each.change or math.inf))
    groups = {name: [each for each in by_size if each.outcome == name] for name in _OUTCOMES}
    turns = itertools.zip_longest(*(groups[name] for name in _TELLING))
    ranked = [each for turn in turns for each in turn if each]
    ranked += [each for name in _OUTCOMES if name not in _TELLING for each in groups[name]]
    return sorted(ranked[:limit], key=lambda each: _OUTCOMES.index(each.outcome))


def _name(name: str) -> str:
    """Put a case's name on one short line. Its end is kept, since that is where paths differ."""
    line = printable(" ".join(name.split()))
    return line if len(line) <= _LONGEST_NAME else "..." + line[3 - _LONGEST_NAME :]


def _value(name: str, record: Record) -> str:
    if name not in record.cases:
        return "-"
    value = record.cases[name]
    return "failed" if value is None else show_measured(value, noisy=bool(record.standard_error))


def _change(case: _Comparison, digits: int) -> str:
    if case.change is not None:
        return f"{case.change:+.{digits}g} ({case.outcome})"
    return case.outcome if case.outcome in ("better", "equal") else "-"
