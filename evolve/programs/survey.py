"""The survey tries a task before the search: its starting program must get a score."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from evolve.population.candidate import Candidate
from evolve.programs.judging import Judge
from evolve.programs.source import TaskSource
from evolve.programs.summary import RANKING, ProgramSummary
from evolve.search.kind import Survey
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, read_text
from evolve_evaluator.program.blocks import has_markers, split
from evolve_evaluator.program.settings import SandboxSettings


def survey(source: TaskSource, judge: Judge) -> Survey[ProgramSummary]:
    """Evaluate the starting program, and gather what the user should know of the task."""
    path = source.starting_program
    text = read_text(path)
    try:
        split(text)
    except InputError as error:
        raise InputError(f"{path}, {error}.") from None
    started = time.perf_counter()
    seed = replace(judge.judge(text, None).candidate, origin="seed")
    seconds = (time.perf_counter() - started) / 2
    evaluation = seed.evaluation
    if not seed.scored:
        raise InputError(
            f"The starting program {path} gets no score from {source.name}:\n"
            f"{evaluation.error}\n{evaluation.feedback or ''}".rstrip()
        )
    noise = judge.take_notices()
    summary = ProgramSummary(
        description=source.program.description.strip(),
        digest=digest(source),
        probe=None if noise else (evaluation.metrics["score"],),
        suffix=path.suffix,
    )
    notices = [*_openings(source.sandbox), *noise, *_doubts(seed, judge)]
    if "combined_score" not in evaluation.diagnostics:
        names = [name for name, x in evaluation.diagnostics.items() if type(x) in (int, float)]
        notices.append(
            f"There is no combined_score, so the score is the mean of {', '.join(names)}."
        )
    return Survey(summary, RANKING, [seed], notices, seconds)


def _doubts(seed: Candidate, judge: Judge) -> Iterator[str]:
    """Yield warnings about likely mistakes in a task, such as a misspelt EVOLVE-BLOCK marker."""
    feedback = seed.evaluation.feedback or ""
    if seed.evaluation.metrics["score"] == 0 and re.search(r"Traceback|Error\b", feedback):
        report = abridge(feedback, 1000)
        yield f"The starting program scores 0, and its evaluation shows an error:\n{report}"
    if not has_markers(seed.text) and re.search(r"(?i)evolve.?block", seed.text):
        yield "No line is exactly a comment with EVOLVE-BLOCK-START, so the whole file may change."
    if hidden := judge.evaluator.hidden_variables:
        names = ", ".join(map(str, hidden))
        yield f"The evaluator names {names}, which it gets only if sandbox.env lists it."


def _openings(sandbox: SandboxSettings) -> list[str]:
    """Return a notice of the extra access that the sandbox settings grant, if they grant any.

    The user is told because a downloaded config may have asked for that access.
    """
    if not sandbox.enabled:
        return ["The sandbox is off: programs run with all your rights, and see your keys."]
    lists = {"reading": sandbox.read, "writing": sandbox.write, "the variables": sandbox.env}
    opened = [f"{what} {', '.join(names)}" for what, names in lists.items() if names]
    if sandbox.network:
        opened.append("the network")
    return [f"The sandbox is open for {'; '.join(opened)}."] if opened else []


def no_baselines(judge: Judge) -> dict[str, Any]:
    """Return no baselines, since an evolved program is compared only with the starting program."""
    return {}
