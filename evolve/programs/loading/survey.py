"""The survey tries a task before the search: its evaluator must run, and its start is scored."""

import re
import time
from collections.abc import Iterator
from typing import Any

from evolve.population.candidate import Candidate
from evolve.programs.loading.materials import Materials
from evolve.programs.loading.starts import describe_failure, evaluate_starts
from evolve.programs.scoring.judging import Judge
from evolve.programs.summary import CaseCounts, ProgramSummary
from evolve.search.kind import Survey
from evolve_evaluator.files.text import abridge
from evolve_evaluator.program.blocks import has_markers
from evolve_evaluator.program.settings import SandboxSettings

_MEASURED = ("seconds", "cpu_seconds", "memory_mb", "lines")


def survey(materials: Materials, has_models: bool, judge: Judge) -> Survey[ProgramSummary]:
    """Evaluate the starting programs, and gather what the user should know of the task.

    If none works, it takes a model to write one.
    """
    started = time.perf_counter()
    seeds = evaluate_starts(materials, judge)
    seconds = (time.perf_counter() - started) / (2 * len(seeds))
    first = seeds[0]
    noise = judge.take_notices()
    notices = [*_openings(materials.sandbox), *judge.bench.evaluator.notices, *noise]
    notices += _doubts(first, judge)
    # Without a model or a start that works, the run stops and gives the error itself.
    if has_models or any(seed.scored for seed in seeds):
        starts = zip(materials.starts, seeds, strict=True)
        failed = [(x, seed) for x, seed in starts if not seed.scored and (x.label or x.exists)]
        notices += [describe_failure(start, seed, materials) for start, seed in failed]
    description = judge.settings.description.strip()
    if has_models and not description:
        ways = "with --describe TEXT, or as program.description"
        ways = "as `description`" if judge.task.function else ways
        notices.append(f"The model is told nothing of the task. Say what it is {ways}.")
    for path, encoding in materials.encodings.items():
        if not (judge.settings.keeps_names or encoding == "utf-8-sig"):
            notices.append(
                f"{path} is saved as {encoding}. The evaluator gets each version as UTF-8."
            )
    goal = judge.ranking.goal.metric
    summary = ProgramSummary(
        description=description,
        digest=materials.digest,
        probe=None if noise else (first.evaluation.metrics.get(goal) if first.scored else None,),
        suffix=judge.suffix,
        objectives=judge.ranking.objectives,
        paths=materials.paths,
        signature=materials.signature,
        encodings=materials.encodings,
        missing=materials.missing,
        context=materials.context,
        file_hashes=materials.file_hashes,
        case_counts=CaseCounts(*map(len, judge.task.cases)),
    )
    return Survey(summary, judge.ranking, seeds, notices, seconds)


def _doubts(seed: Candidate, judge: Judge) -> Iterator[str]:
    """Yield warnings about likely mistakes in a task, such as a misspelt EVOLVE-BLOCK marker."""
    evaluation, settings = seed.evaluation, judge.settings
    feedback = evaluation.feedback or ""
    if evaluation.metrics.get("score") == 0 and re.search(r"Traceback|Error\b", feedback):
        report = abridge(feedback, 1000)
        yield f"The starting program scores 0, and its evaluation shows an error:\n{report}"
    if seed.scored and not settings.objectives and "combined_score" not in evaluation.diagnostics:
        numbers = [name for name, x in evaluation.diagnostics.items() if type(x) in (int, float)]
        unscored = {*settings.unscored_metrics, *(_MEASURED if settings.command else ())}
        names = ", ".join(name for name in numbers if name not in unscored) or "the cases"
        yield (
            f"There is no combined_score, so the score is the mean of {names}, and higher wins. "
            "To choose a metric: --maximize NAME or --minimize NAME."
        )
    if seed.scored and None in evaluation.cases.values():
        yield f"The starting program ranks below any that fails no case: {evaluation.error}"
    if cause := evaluation.diagnostics.get("validation_error"):
        yield f"The starting program ranks below any that fails no validation case: {cause}"
    if not has_markers(seed.text) and re.search(r"(?i)evolve.?block", seed.text):
        yield "No line is exactly a comment with EVOLVE-BLOCK-START, so the whole file may change."
    if hidden := judge.bench.evaluator.hidden_variables:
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
