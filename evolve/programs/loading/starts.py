"""This module evaluates a task's starting programs, and tells a draft from a broken task."""

import contextlib
import re
import shlex
from dataclasses import replace
from pathlib import Path

from evolve.population.candidate import Candidate
from evolve.programs.loading.source import TaskSource
from evolve.programs.replies.edits import indentation
from evolve.programs.scoring.judging import NO_SUCH_METRIC, Judge, stopped
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import read_text
from evolve_evaluator.program.blocks import has_markers, split
from evolve_evaluator.program.syntax import parse_python
from evolve_evaluator.program.task import task_folder

_NOT_THE_PROGRAMS_FAULT = re.compile(
    r"the evaluator is at fault|No module named|The sandbox |program\.max_characters"
)
"""No model could mend a start whose error says one of these."""
_MISSING_MODULE = re.compile(r"No module named '(\w+)")


def evaluate_starts(source: TaskSource, judge: Judge) -> dict[Path, Candidate]:
    """Evaluate each starting program, the task's own first. Any of them may get no score."""
    first = _first_seed(source, judge)
    seeds = {source.starting_program: first}
    for path in source.further_seeds:
        seed = _seed(path, judge)
        if first.text and has_markers(seed.text) != has_markers(first.text):
            raise InputError(
                f"Of {source.starting_program} and {path}, only one has EVOLVE-BLOCK markers. "
                "Give both markers, or neither."
            )
        seeds[path] = replace(seed, idea=f"the starting program {path.name}")
    return seeds


def _first_seed(source: TaskSource, judge: Judge) -> Candidate:
    """Evaluate the starting program. Raise an `InputError` if the task itself is at fault."""
    path = source.starting_program
    exists = path.exists()
    if not (exists or source.program.description.strip() or source.further_seeds):
        raise InputError(
            f"There is no starting program {path}. Name one with --program FILE, or give "
            "--describe TEXT to have a model write it."
        )
    # An empty program is tried in place of a missing one, to see that the evaluator runs.
    seed = _seed(path, judge) if exists else judge.judge("", None).candidate
    error = seed.evaluation.error or ""
    if not seed.scored and _is_the_tasks_fault(error, source, judge):
        raise InputError(describe_failure(path, seed, source))
    if error.startswith("SyntaxError") and _fails_outside_its_blocks(seed.text):
        raise InputError(
            f"{describe_failure(path, seed, source)}\nThat is outside the blocks. Mend it first."
        )
    if exists:
        return seed
    return replace(stopped("", "there is no program yet", "").candidate, origin="seed")


def _seed(path: Path, judge: Judge) -> Candidate:
    text = read_text(path, keep_line_ends=True)
    try:
        split(text)
    except InputError as error:
        raise InputError(f"{path}, {error}.") from None
    return replace(judge.judge(text, None).candidate, origin="seed")


def _is_the_tasks_fault(error: str, source: TaskSource, judge: Judge) -> bool:
    """Return whether an error lies with the evaluator or the settings, whatever the program."""
    while_loading = rf'{re.escape(source.main_file().name)}", line \d+, in <module>'
    return bool(
        _NOT_THE_PROGRAMS_FAULT.search(error)
        or error.startswith(NO_SUCH_METRIC)
        or (re.search(while_loading, error) and not judge.evaluator.is_script)
    )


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


def describe_failure(path: Path, seed: Candidate, source: TaskSource) -> str:
    """Say why a starting program has no score, and how to get a module that it lacks."""
    evaluation = seed.evaluation
    if not (path.exists() or seed.readable):
        return f"There is no starting program {path}, so the search begins without it."
    lines = [f"The starting program {path} gets no score from {source.name}:"]
    lines += filter(None, [evaluation.error, evaluation.feedback])
    if missing := _MISSING_MODULE.search("\n".join(lines)):
        folders = source.main_file().parent, task_folder(source.main_file())
        listed = [
            each / "requirements.txt" for each in folders if (each / "requirements.txt").is_file()
        ]
        if missing[1] == "shinka":
            lines.append("To get that module: pip install shinka-evolve")
        elif listed:
            lines.append(
                f"To get what the task needs: pip install -r {shlex.quote(str(listed[0]))}"
            )
    return "\n".join(lines)
