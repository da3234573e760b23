"""These are the jobs that a worker does for the loop. Each takes the worker's judge last."""

import contextlib
import random
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from evolve.population.candidate import Candidate, Content
from evolve.population.island import Island
from evolve.programs.noise.means import spread
from evolve.programs.replies.edits import EditError
from evolve.programs.replies.reading import read_files, read_idea
from evolve.programs.scoring.bench import Part, Results, TooSlowAlone
from evolve.programs.scoring.contest import BEHIND
from evolve.programs.scoring.judging import Judge, stopped
from evolve.programs.summary import content_of
from evolve.programs.tuning import Literals, Numbers, hill_climb, tunable_paths
from evolve.search.kind import Quota, Reply, SelectionContext
from evolve.search.outcomes import INTERNAL_ERROR, SCORED, BatchResult, Outcome
from evolve.store.records import TestMetrics
from evolve.workers.pool import Job, Result
from evolve.workers.sharing import Handover
from evolve_evaluator.files.text import abridge, printable

_LEAST_SECONDS = 1.5
"""A batch of tuning gets at least this long, or it would store a whole program for little gain."""
_RUNNER_UP = 0.15
"""This share of batches tunes the second best, since a new idea starts with rough numbers."""
_FALSE_WINS = 0.001
"""Tuning tries so many programs that its races must be harder to win by luck than a reply's."""
UNCLEAR = "no clear gain"
_LONGEST_QUOTE = 12_000
"""This many characters are kept of a reply that could not be applied, for its repair."""


class _QuotaUsed(Exception):
    """The batch has used its quota of candidates or of time."""


def shared(job: Callable[[Judge], Result]) -> Job[Result]:
    """Return a job that does the same, but has other workers help if its cases are slow."""
    return partial(_attempt, job, [])


def _attempt(job: Callable[[Judge], Any], log: list[Any], judge: Judge) -> Any:
    """Run a job whose first results are in `log`, and return its result or a `Handover`."""
    judge.bench.begin(log)
    try:
        return job(judge)
    except TooSlowAlone as slow:
        judge.take_notices()  # They come up again when the job is resumed.
        parts: list[Job[Any]] = [partial(_run_part, part) for part in slow.parts]
        return Handover(parts, partial(_resume, job, judge.bench.log or [], slow.done))
    finally:
        judge.bench.begin(None)


def _run_part(part: Part, judge: Judge) -> Results:
    return judge.bench.run(part)


def _resume(
    job: Callable[[Judge], Any], log: list[Any], done: Results, parts: list[Results], judge: Judge
) -> Any:
    merged = done | {name: result for part in parts for name, result in part.items()}
    return _attempt(job, [*log, merged], judge)


def score(content: Content, judge: Judge) -> Candidate:
    """Evaluate a program exactly as it is written."""
    return judge.judge(content, None).candidate


def test(candidates: Sequence[Candidate], judge: Judge) -> list[TestMetrics]:
    """Give each program its test score, if the task has test cases or its evaluator a test."""
    if not judge.has_test:
        return [{} for _ in candidates]
    tested = [judge.cascade(each).test().values for each in candidates]
    return [{"test_score": statistics.mean(values) if values else None} for values in tested]


def judge_reply(reply: Reply, context: SelectionContext, judge: Judge) -> BatchResult:
    """Apply a model's reply to the parent program, and evaluate the new program.

    The result always holds one candidate to store, even if the reply could not be applied or the
    program failed.
    """
    result, parent = BatchResult(judge.ranking.goal), context.parents[0]
    idea = unapplied = None
    try:
        # A reply that could not be read would stop every resume as well.
        if fatal := judge.bench.announce("the reply"):
            raise EditError(f"the reply could not be read: {fatal}")
        idea = read_idea(reply.text)
        content = _content_in(reply, parent, judge)
    except EditError as error:
        outcome = stopped("", printable(str(error)), "no edit")
        if not reply.cut_off:
            unapplied = printable(abridge(reply.text, _LONGEST_QUOTE))
    except Exception as error:
        outcome = stopped("", result.note_internal_error(error), INTERNAL_ERROR)
    else:
        known = {*context.known, parent.fingerprint, context.best.fingerprint}
        outcome = judge.judge(content, context.best, known)
    evaluation = outcome.candidate.evaluation
    says_so = evaluation.error and evaluation.error == evaluation.diagnostics.get("error")
    failed = (
        None in evaluation.cases.values() or says_so or outcome.reason not in (SCORED, "repeat")
    )
    result.keep(
        outcome.among(context.island),
        [parent],
        origin=reply.model,
        call_id=reply.call_id,
        idea=idea,
        proposal=unapplied,
        mendable=bool(failed) and bool(outcome.candidate.content or unapplied),
    )
    result.notices += judge.take_notices()
    return result


def _content_in(reply: Reply, parent: Candidate, judge: Judge) -> Content:
    """Return the program that a reply makes of its parent, or raise `EditError`."""
    before = judge.texts_of(parent.content)
    texts = read_files(reply.text, before, reply.cut_off, judge.context)
    if judge.task.function:
        # A fence ends each text with a line end, which a string in Python usually lacks.
        bare = [name for name, text in before.items() if text and not text.endswith("\n")]
        texts |= {name: texts[name].removesuffix("\n") for name in bare}
    return content_of(texts)


def tune(island: Island, quota: Quota, judge: Judge) -> BatchResult:
    """Tune the numbers of one of the best programs. Only the best of the trials is stored."""
    rng, result = random.Random(quota.stream), BatchResult(judge.ranking.goal)
    noise = spread(island.best.evaluation)
    # A program that lost its race would have to gain on the best, not on itself.
    parent = island.best if island.best.evaluation.precedence or noise else None
    parent = parent or _to_tune(island, rng, judge)
    precedence = parent.evaluation.precedence
    texts = judge.texts_of(parent.content)
    paths = tunable_paths(texts)
    path = rng.choice(paths) if len(paths) > 1 else paths[0]
    literals = Literals.of(texts[path])
    end = time.monotonic() + max(quota.seconds, _LEAST_SECONDS)
    best = parent

    def improves(numbers: Numbers) -> bool:
        nonlocal best
        late = time.monotonic() > end or time.time() > quota.deadline
        if late or result.tally.total() == quota.count:
            raise _QuotaUsed
        trial = judge.evaluate(content_of(texts | {path: literals.text_with(numbers)}), best)
        if noise and trial.evaluation.status == "ok":
            trial = _raced_if_promising(trial, best, judge)
        lost = UNCLEAR if noise else "outranked"
        result.count(Outcome(trial, lost if trial.scored else "failed"))
        if not noise:
            trial = replace(trial, evaluation=replace(trial.evaluation, precedence=precedence))
        if better := judge.beats(trial, best):
            best = trial
        return better

    with contextlib.suppress(_QuotaUsed):
        hill_climb(literals.numbers, improves, rng, only_long_steps=bool(noise))
    if best is not parent:
        # It was counted as a trial, and is now counted as a candidate that is kept.
        result.tally -= Counter([f"{best.evaluation.layer}:{UNCLEAR if noise else 'outranked'}"])
        outcome = judge.outcome(best if noise else judge.settled(best, parent, _FALSE_WINS))
        result.keep(outcome.among(island), [parent], origin="tuning", idea=parent.idea)
    result.notices += judge.take_notices()
    return result


def _raced_if_promising(trial: Candidate, best: Candidate, judge: Judge) -> Candidate:
    """Race a trial of a noisy task against the best, if its first score is clearly ahead."""
    goal = judge.ranking.goal
    if goal.loss(best) - goal.loss(trial) > spread(best.evaluation):
        return judge.settled(trial, best, _FALSE_WINS)
    return replace(trial, evaluation=replace(trial.evaluation, precedence=BEHIND))


def _to_tune(island: Island, rng: random.Random, judge: Judge) -> Candidate:
    """Pick a program that has floating-point numbers to tune.

    This is usually the best member that has such numbers. Now and then it is the best such member
    of another niche.
    """
    found: list[Candidate] = []
    for member in sorted(island.members, key=island.ranking.rank):
        is_new = not any(member.niche == other.niche for other in found)
        if is_new and tunable_paths(judge.texts_of(member.content)):
            found.append(member)
        if len(found) == 2:
            break
    return found[-1] if rng.random() < _RUNNER_UP else found[0]
