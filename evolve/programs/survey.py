"""Trying a task before the search: its starting program must be whole, and get a score."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace

from evolve.population.candidate import Candidate
from evolve.programs.judging import Judge
from evolve.programs.source import TaskSource
from evolve.search.kind import Survey
from evolve.store.records import Baseline, ProblemSummary
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, read_text
from evolve_evaluator.program.blocks import has_markers, split
from evolve_evaluator.program.settings import SandboxSettings
from evolve_evaluator.rules import Rules


def survey(source: TaskSource, judge: Judge) -> Survey:
    path = source.starting_program
    text = read_text(path)
    try:
        split(text)
    except InputError as error:
        raise InputError(f"{path}, {error}.") from None
    started = time.perf_counter()
    seed = replace(judge.judge(text, None).candidate, origin="seed")
    seconds = (time.perf_counter() - started) / 2
    if seed.verdict.loss is None:
        raise InputError(
            f"The starting program {path} gets no score from {source.name}:\n"
            f"{seed.verdict.error}\n{seed.feedback or ''}".rstrip()
        )
    noise = judge.take_notices()
    summary = ProblemSummary(
        description=source.program.description.strip(),
        variables={},
        ranges={},
        operators=(),
        seeds=(),
        rules=Rules(gamma=0.0),
        expertise=None,
        percent=False,
        digest=digest(source),
        probe=None if noise else (seed.verdict.loss,),
        suffix=path.suffix,
    )
    notices = [*_openings(source.sandbox), *noise, *_doubts(seed, judge)]
    if "combined_score" not in (seed.metrics or {}):
        names = [
            name for name, value in (seed.metrics or {}).items() if type(value) in (int, float)
        ]
        notices.append(
            f"There is no combined_score, so the score is the mean of {', '.join(names)}."
        )
    return Survey(summary, [seed], notices, seconds)


def _doubts(seed: Candidate, judge: Judge) -> Iterator[str]:
    """What is allowed, but is more often a mistake."""
    if not seed.verdict.loss and re.search(r"Traceback|Error\b", seed.feedback or ""):
        report = abridge(seed.feedback or "", 1000)
        yield f"The starting program scores 0, and its evaluation shows an error:\n{report}"
    if not has_markers(seed.text) and re.search(r"(?i)evolve.?block", seed.text):
        yield "No line is exactly a comment with EVOLVE-BLOCK-START, so the whole file may change."
    if hidden := judge.evaluator.hidden_variables:
        names = ", ".join(map(str, hidden))
        yield f"The evaluator names {names}, which it gets only if sandbox.env lists it."


def _openings(sandbox: SandboxSettings) -> list[str]:
    """A downloaded config may have asked for them."""
    if not sandbox.enabled:
        return ["The sandbox is off: programs run with all your rights, and see your keys."]
    lists = {"reading": sandbox.read, "writing": sandbox.write, "the variables": sandbox.env}
    opened = [f"{what} {', '.join(names)}" for what, names in lists.items() if names]
    opened += ["the network"] * sandbox.network
    return [f"The sandbox is open for {'; '.join(opened)}."] if opened else []


def no_baselines(judge: Judge) -> dict[str, Baseline]:
    """The starting program is the only one, and it is stored as the seed."""
    return {}
