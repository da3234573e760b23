"""The survey tries a task before the search: its evaluator must run, and its start is scored."""

import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from evolve.population.candidate import Candidate
from evolve.programs.loading.source import TaskSource
from evolve.programs.loading.starts import describe_failure, evaluate_starts
from evolve.programs.scoring.judging import Judge
from evolve.programs.summary import ProgramSummary
from evolve.search.kind import Survey
from evolve.workers.source import digest
from evolve_evaluator.files.text import abridge, guess_encoding
from evolve_evaluator.program.blocks import has_markers
from evolve_evaluator.program.encoding import encoding_of
from evolve_evaluator.program.settings import SandboxSettings


def survey(source: TaskSource, has_models: bool, judge: Judge) -> Survey[ProgramSummary]:
    """Evaluate the starting programs, and gather what the user should know of the task.

    If none works, it takes a model to write one.
    """
    started = time.perf_counter()
    starts = evaluate_starts(source, judge)
    seconds = (time.perf_counter() - started) / (2 * len(starts))
    first = starts[source.starting_program]
    noise = judge.take_notices()
    notices = [*_openings(source.sandbox), *judge.evaluator.notices, *noise, *_doubts(first, judge)]
    failed = {path: seed for path, seed in starts.items() if not seed.scored}
    # Without a model or a start that works, the run stops and gives the error itself.
    if has_models or len(failed) < len(starts):
        notices += [describe_failure(path, seed, source) for path, seed in failed.items()]
    description = source.program.description.strip()
    if has_models and not description:
        notices.append(
            "The model is told nothing of the task. Say what it is with --describe TEXT, or as "
            "program.description."
        )
    encoding = _encoding_of_start(source.starting_program, first.text)
    if encoding not in ("utf-8-sig", encoding_of(first.text, judge.suffix)):
        name = source.starting_program.name
        notices.append(f"{name} is saved as {encoding}. The evaluator gets each version as UTF-8.")
    goal = judge.ranking.goal.metric
    summary = ProgramSummary(
        description=description,
        digest=digest(source),
        probe=None if noise else (first.evaluation.metrics.get(goal) if first.scored else None,),
        suffix=judge.suffix,
        objectives=judge.ranking.objectives,
        paths=(source.starting_program.name,),
        encodings={} if encoding == "utf-8" else {source.starting_program.name: encoding},
    )
    return Survey(summary, judge.ranking, list(starts.values()), notices, seconds)


def _encoding_of_start(path: Path, text: str) -> str:
    declared = encoding_of(text, path.suffix)
    return guess_encoding(path.read_bytes()) if text and declared == "utf-8" else declared


def _doubts(seed: Candidate, judge: Judge) -> Iterator[str]:
    """Yield warnings about likely mistakes in a task, such as a misspelt EVOLVE-BLOCK marker."""
    evaluation, settings = seed.evaluation, judge.settings
    feedback = evaluation.feedback or ""
    if evaluation.metrics.get("score") == 0 and re.search(r"Traceback|Error\b", feedback):
        report = abridge(feedback, 1000)
        yield f"The starting program scores 0, and its evaluation shows an error:\n{report}"
    if seed.scored and not settings.objectives and "combined_score" not in evaluation.diagnostics:
        numbers = [name for name, x in evaluation.diagnostics.items() if type(x) in (int, float)]
        names = ", ".join(name for name in numbers if name not in settings.unscored_metrics)
        yield (
            f"There is no combined_score, so the score is the mean of {names}, and higher wins. "
            "To choose a metric: --maximize NAME or --minimize NAME."
        )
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
    if sandbox.gpu:
        opened.append("the GPU")
    return [f"The sandbox is open for {'; '.join(opened)}."] if opened else []


def no_baselines(judge: Judge) -> dict[str, Any]:
    """Return no baselines, since an evolved program is compared only with the starting program."""
    return {}
