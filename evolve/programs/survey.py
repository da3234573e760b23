"""The survey tries a task before the search: its evaluator must run, and its start is scored."""

import re
import shlex
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from evolve.population.candidate import Candidate
from evolve.programs.judging import NO_SUCH_METRIC, Judge, stopped
from evolve.programs.source import TaskSource
from evolve.programs.summary import ProgramSummary
from evolve.search.kind import Survey
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, read_text
from evolve_evaluator.program.blocks import has_markers, split
from evolve_evaluator.program.settings import SandboxSettings
from evolve_evaluator.program.task import task_folder

_NOT_THE_PROGRAMS_FAULT = re.compile(
    r"the evaluator is at fault|No module named|The sandbox |program\.max_characters"
)
"""No model could mend a start whose error says one of these."""
_MISSING_MODULE = re.compile(r"No module named '(\w+)")


def survey(source: TaskSource, has_models: bool, judge: Judge) -> Survey[ProgramSummary]:
    """Evaluate the starting programs, and gather what the user should know of the task.

    If none works, it takes a model to write one.
    """
    started = time.perf_counter()
    first = _first_seed(source, judge)
    seconds = (time.perf_counter() - started) / 2
    further = {path: _seed(path, judge) for path in source.further_seeds}
    seeds = [
        first,
        *(replace(s, idea=f"the starting program {p.name}") for p, s in further.items()),
    ]
    noise = judge.take_notices()
    notices = [*_openings(source.sandbox), *noise, *_doubts(first, judge)]
    any_works = any(seed.scored for seed in seeds)
    # With neither, the run stops and gives the start's error itself.
    if has_models or any_works:
        paths = {source.starting_program: first} | further
        notices += [_failure(path, seed, source) for path, seed in paths.items() if not seed.scored]
    description = source.program.description.strip()
    if has_models and not description:
        notices.append(
            "The model is told nothing of the task. Say what it is with --describe TEXT, or as "
            "program.description."
        )
    goal = judge.ranking.goal.metric
    summary = ProgramSummary(
        description=description,
        digest=digest(source),
        probe=None if noise else (first.evaluation.metrics.get(goal) if first.scored else None,),
        suffix=judge.suffix,
        objectives=judge.ranking.objectives,
    )
    return Survey(summary, judge.ranking, seeds, notices, seconds)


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
        raise InputError(_failure(path, seed, source))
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


def _failure(path: Path, seed: Candidate, source: TaskSource) -> str:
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
    return [f"The sandbox is open for {'; '.join(opened)}."] if opened else []


def no_baselines(judge: Judge) -> dict[str, Any]:
    """Return no baselines, since an evolved program is compared only with the starting program."""
    return {}
