"""This module tells a model how a program did on its cases, with evidence from the worst ones."""

import contextlib
import textwrap
from collections.abc import Mapping

from evolve.population.ranking import Objective
from evolve.programs.scoring.bench import short_hash
from evolve.programs.scoring.readings import Reading
from evolve.programs.summary import show_score
from evolve_evaluator.files.text import abridge, count_of, printable
from evolve_evaluator.program.task import Case, Task

_CASES_SHOWN = 4
_MEANS_SHOWN = 20
_INPUT_CHARACTERS = 200
_CASE_CHARACTERS = 600


def describe_failures(readings: Mapping[str, Reading], total: int) -> str:
    """Say on how many cases a program failed, and why on the first."""
    failed = {name: reading for name, reading in readings.items() if not reading.values}
    name, first = next(iter(failed.items()))
    which = f"case {printable(name)}"
    if len(failed) > 1:
        count = f"{len(failed):,}" if len(readings) == total else f"at least {len(failed):,}"
        which = f"{count} of the {total:,} cases, such as {printable(name)}"
    return f"on {which}: {first.error}"


def describe_cases(
    readings: Mapping[str, Reading], means: Mapping[str, float], goal: Objective, task: Task
) -> str:
    """Return the means over some training cases, and then a few of the worst cases in detail."""
    # Among equally bad cases the choice changes from program to program, so that all get a turn.
    salt = short_hash(str([reading.values.get(goal.metric) for reading in readings.values()]))

    def badness(name: str) -> tuple[float, str]:
        value = readings[name].values.get(goal.metric)
        return float("inf") if value is None else goal.as_loss(value), short_hash(salt + name)

    worst = sorted(readings, key=badness, reverse=True)[:_CASES_SHOWN]
    cases = {case.name: case for case in task.cases.training}
    listed = [f"{name} {mean:.6g}" for name, mean in means.items() if name != "lines"]
    passed = count_of(sum(bool(reading.values) for reading in readings.values()), "case")
    lines = [f"Means over {passed}: {', '.join(listed[:_MEANS_SHOWN])}."] if listed else []
    lines.append("The worst cases:" if len(worst) < len(readings) else "The cases:")
    lines += [_describe_case(cases[name], readings[name], goal, task) for name in worst]
    return printable("\n".join(lines))


def _describe_case(case: Case, reading: Reading, goal: Objective, task: Task) -> str:
    verdict = "failed"
    if reading.values:
        verdict = f"{goal.metric} {show_score(reading.values[goal.metric])}"
    # The verdict has the score already.
    said = f"{goal.metric}: ", "combined_score: " if goal.metric == "score" else f"{goal.metric}: "
    reported = [line for line in reading.feedback.split("\n") if not line.startswith(said)]
    details = abridge("\n".join(filter(None, [reading.error, *reported])), _CASE_CHARACTERS)
    lines = filter(None, [_excerpt(case, task), details])
    return "\n".join([f"- {case.name}: {verdict}", *(textwrap.indent(x, "  ") for x in lines)])


def _excerpt(case: Case, task: Task) -> str:
    """Return a line with the start of a case, or nothing if the case is not text."""
    if case.pickled:
        return f"the case: {case.excerpt}"
    with contextlib.suppress(OSError), (task.folder / case.name).open("rb") as file:
        start = file.read(_INPUT_CHARACTERS)
        if b"\0" not in start:
            what = "its input starts" if file.read(1) else "its input"
            return f"{what}: {start.decode(errors='replace')!r}"
    return ""
