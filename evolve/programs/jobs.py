"""These are the jobs that a worker does for the loop. Each takes the worker's judge last."""

import contextlib
import random
import time
from collections import Counter
from collections.abc import Sequence

from evolve.population.candidate import Candidate
from evolve.population.island import Island
from evolve.programs.replies.edits import EditError
from evolve.programs.replies.reading import read_idea, read_program
from evolve.programs.scoring.judging import Judge, stopped
from evolve.programs.tuning import Literals, Numbers, hill_climb
from evolve.search.kind import Quota, Reply, SelectionContext
from evolve.search.outcomes import INTERNAL_ERROR, SCORED, BatchResult, Outcome
from evolve.store.records import TestMetrics
from evolve_evaluator.files.text import abridge, printable
from evolve_evaluator.program.encoding import plain_line_ends, with_line_ends_of

_LEAST_SECONDS = 1.5
"""A batch of tuning gets at least this long, or it would store a whole program for little gain."""
_RUNNER_UP = 0.15
"""This share of batches tunes the second best, since a new idea starts with rough numbers."""
_LONGEST_QUOTE = 12_000
"""This many characters are kept of a reply that could not be applied, for its repair."""


class _QuotaUsed(Exception):
    """The batch has used its quota of candidates or of time."""


def score(text: str, judge: Judge) -> Candidate:
    """Evaluate a program exactly as it is written."""
    return judge.judge(text, None).candidate


def test(texts: Sequence[str], judge: Judge) -> list[TestMetrics]:
    """Give each program its test score, if the evaluator has a test."""
    if not judge.evaluator.has_test:
        return [{} for _ in texts]
    goal = judge.ranking.goal.metric
    tested = [judge.evaluate(text, test=True) for text in texts]
    return [{"test_score": each.evaluation.metrics.get(goal)} for each in tested]


def judge_reply(reply: Reply, context: SelectionContext, judge: Judge) -> BatchResult:
    """Apply a model's reply to the parent program, and evaluate the new program.

    The result always holds one candidate to store, even if the reply could not be applied or the
    program failed.
    """
    result, parent = BatchResult(judge.ranking.goal), context.parents[0]
    idea = unapplied = None
    try:
        # A reply that could not be read would stop every resume as well.
        if fatal := judge.announce("the reply"):
            raise EditError(f"the reply could not be read: {fatal}")
        idea = read_idea(reply.text)
        plain = plain_line_ends(parent.text)
        written = read_program(reply.text, plain, reply.cut_off, judge.suffix)
        text = with_line_ends_of(parent.text, written)
    except EditError as error:
        outcome = stopped("", printable(str(error)), "no edit")
        if not reply.cut_off:
            unapplied = printable(abridge(reply.text, _LONGEST_QUOTE))
    except Exception as error:
        outcome = stopped("", result.note_internal_error(error), INTERNAL_ERROR)
    else:
        known = {*context.known, parent.fingerprint, context.best.fingerprint}
        outcome = judge.judge(text, context.best, known)
    failed = outcome.reason not in (SCORED, "repeat")
    result.keep(
        outcome.among(context.island),
        [parent],
        origin=reply.model,
        call_id=reply.call_id,
        idea=idea,
        proposal=unapplied,
        mendable=failed and bool(outcome.candidate.text or unapplied),
    )
    result.notices += judge.take_notices()
    return result


def tune(island: Island, quota: Quota, judge: Judge) -> BatchResult:
    """Tune the numbers of one of the best programs. Only the best of the trials is stored."""
    rng, result = random.Random(quota.stream), BatchResult(judge.ranking.goal)
    parent, literals = _to_tune(island, rng)
    end = time.monotonic() + max(quota.seconds, _LEAST_SECONDS)
    best = parent

    def improves(numbers: Numbers) -> bool:
        nonlocal best
        late = time.monotonic() > end or time.time() > quota.deadline
        if late or result.tally.total() == quota.count:
            raise _QuotaUsed
        trial = judge.evaluate(literals.text_with(numbers))
        result.count(Outcome(trial, "outranked" if trial.scored else "failed"))
        if better := judge.beats(trial, best):
            best = trial
        return better

    with contextlib.suppress(_QuotaUsed):
        hill_climb(literals.numbers, improves, rng)
    if best is not parent:
        # It was counted as a trial, and is now counted as a candidate that is kept.
        result.tally -= Counter([f"{best.evaluation.layer}:outranked"])
        outcome = judge.outcome(judge.confirmed(best, parent), judge.fingerprint(best.text))
        result.keep(outcome.among(island), [parent], origin="tuning", idea=parent.idea)
    result.notices += judge.take_notices()
    return result


def _to_tune(island: Island, rng: random.Random) -> tuple[Candidate, Literals]:
    """Pick a program to tune, and return it with its floating-point numbers.

    This is usually the best member that has such numbers. Now and then it is the best such member
    of another niche.
    """
    found: list[tuple[Candidate, Literals]] = []
    for member in sorted(island.members, key=island.ranking.rank):
        is_new = not any(member.niche == other.niche for other, _ in found)
        if is_new and (literals := Literals.of(member.text)).numbers:
            found.append((member, literals))
        if len(found) == 2:
            break
    return found[-1] if rng.random() < _RUNNER_UP else found[0]
