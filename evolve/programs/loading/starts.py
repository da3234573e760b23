"""This module evaluates a task's starting programs, and tells a draft from a broken task."""

import contextlib
import re
import shlex
from dataclasses import replace
from pathlib import Path

from evolve.population.candidate import Candidate
from evolve.programs.loading.materials import Materials, Start
from evolve.programs.replies.edits import indentation
from evolve.programs.scoring.judging import Judge, stopped
from evolve.programs.scoring.readings import NO_SUCH_METRIC
from evolve_evaluator.errors import InputError
from evolve_evaluator.program.blocks import has_markers, split
from evolve_evaluator.program.commands import NO_SCORE, NOT_RUNNABLE
from evolve_evaluator.program.syntax import parse_python

_NOT_THE_PROGRAMS_FAULT = re.compile(
    r"the evaluator is at fault|No module named|The sandbox |program\.max_characters"
    rf"|can't open file|the (build|check|judge) {NOT_RUNNABLE}|{NO_SUCH_METRIC}"
)
"""No model could mend a start whose error says one of these."""
_MISSING_MODULE = re.compile(r"No module named '?(\w+)")


def evaluate_starts(materials: Materials, judge: Judge) -> list[Candidate]:
    """Evaluate each starting program, the task's own first. Any of them may get no score."""
    own, *further = materials.starts
    seeds = [_first_seed(materials, judge)]
    for start in further:
        seed = _seed(start, judge)
        if own.content and has_markers(seed.text) != has_markers(seeds[0].text):
            raise InputError(
                f"Of {own.label} and {start.label}, only one has EVOLVE-BLOCK markers. "
                "Give both markers, or neither."
            )
        seeds.append(replace(seed, idea=f"the starting program {Path(start.label).name}"))
    return seeds


def _first_seed(materials: Materials, judge: Judge) -> Candidate:
    """Evaluate the starting program. Raise an `InputError` if the task itself is at fault."""
    start = materials.starts[0]
    if not (start.exists or judge.settings.description.strip() or materials.starts[1:]):
        if judge.task.function:
            raise InputError("With no start, give a description for a model to write one from.")
        raise InputError(
            f"There is no starting program {start.label}. Name one with --program FILE, or give "
            "--describe TEXT to have a model write it."
        )
    # An empty program is tried in place of a missing one, to see that the evaluator runs.
    seed = _seed(start, judge)
    error = seed.evaluation.error or ""
    if not seed.scored and _is_the_tasks_fault(error, start, judge):
        raise InputError(describe_failure(start, seed, materials))
    if error.startswith("SyntaxError") and _fails_outside_its_blocks(seed.text):
        failure = describe_failure(start, seed, materials)
        raise InputError(f"{failure}\nThat is outside the blocks. Mend it first.")
    if start.exists:
        return seed
    return replace(stopped("", "there is no program yet", "").candidate, origin="seed")


def _seed(start: Start, judge: Judge) -> Candidate:
    return replace(judge.judge(start.content, None).candidate, origin="seed")


def _is_the_tasks_fault(error: str, start: Start, judge: Judge) -> bool:
    """Return whether an error lies with the evaluator or the settings, whatever the program."""
    if _NOT_THE_PROGRAMS_FAULT.search(error):
        return True
    if start.exists and (NO_SCORE in error or NOT_RUNNABLE in error):
        return True
    if not judge.settings.evaluator or judge.bench.evaluator.is_script:
        return False
    name = Path(judge.settings.evaluator).name
    return bool(re.search(rf'{re.escape(name)}", line \d+, in <module>', error))


def _fails_outside_its_blocks(text: str) -> bool:
    """Return whether a Python program still has a syntax error with `pass` for each block."""
    parts = split(text)
    first_lines = [block.strip("\r\n").partition("\n")[0] for block in parts.blocks]
    margins = [indentation(line) for line in first_lines]
    # An empty block may be the body of a function whose head stands before it.
    for stand_ins in ([f"{margin}pass\n" for margin in margins], ["    pass\n"] * len(margins)):
        with contextlib.suppress(SyntaxError):
            parse_python(parts.joined(stand_ins))
            return False
    return True


def describe_failure(start: Start, seed: Candidate, materials: Materials) -> str:
    """Say why a starting program has no score, and what may help."""
    evaluation = seed.evaluation
    if not (start.exists or seed.readable):
        return f"There is no starting program {start.label}, so the search begins without it."
    subject = f"The starting program {start.label}" if start.label else "The start"
    lines = [f"{subject} gets no score from {materials.scorer}:"]
    lines += filter(None, [evaluation.error, None if evaluation.cases else evaluation.feedback])
    if missing := _MISSING_MODULE.search("\n".join(lines)):
        if missing[1] == "shinka":
            lines.append("To get that module: pip install shinka-evolve")
        elif materials.requirements:
            listed = shlex.quote(str(materials.requirements))
            lines.append(f"To get what the task needs: pip install -r {listed}")
    if NO_SCORE in lines[1]:
        lines.append("Print the score last, or to time the command give --minimize cpu_seconds.")
    return "\n".join(lines)
