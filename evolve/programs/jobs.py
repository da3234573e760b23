"""What a worker does for the loop. Each job takes the worker's judge last."""

import contextlib
import random
import time
from collections import Counter
from collections.abc import Sequence

from evolve.population.candidate import Candidate
from evolve.population.islands import Island
from evolve.programs.edits import EditError
from evolve.programs.judging import Judge, outcome_of, rank_of, stopped
from evolve.programs.replies import read_idea, read_program
from evolve.programs.tuning import Literals, Numbers, climb
from evolve.search.kind import BatchResult, Quota, Reply, Standing
from evolve.store.records import TestResult
from evolve_evaluator.files.text import abridge, printable
from evolve_evaluator.program.evaluation import Evaluation

_LEAST_SECONDS = 1.5
"""A batch of tuning that is shorter stores a whole program for too little gain."""
_RUNNER_UP = 0.15
"""How often the second best is tuned, since a new idea starts with rough numbers."""


class _Enough(Exception):
    """The batch has used its quota."""


def score(text: str, judge: Judge) -> Candidate:
    return judge.judge(text, None).candidate


def test(texts: Sequence[str], judge: Judge) -> list[TestResult]:
    def loss(text: str) -> float | None:
        score = judge.evaluate(text, test=True).score
        return None if score is None else 0.0 - score

    return [
        TestResult(loss(text) if judge.evaluator.has_test else None, None, {}) for text in texts
    ]


def judge_reply(reply: Reply, standing: Standing, judge: Judge) -> BatchResult:
    parent, idea, edit = standing.parents[0], None, None
    try:
        # A reply that could not be read would stop every resume as well.
        if fatal := judge.announce("the reply"):
            raise EditError(f"the reply could not be read: {fatal}")
        idea = read_idea(reply.text)
        text = read_program(reply.text, parent.text, reply.cut_off)
    except EditError as error:
        outcome = stopped("", printable(str(error)), "no edit")
        edit = None if reply.cut_off else printable(abridge(reply.text, 12_000))
    else:
        known = {*standing.known, parent.fingerprint, standing.best.fingerprint}
        outcome = judge.judge(text, standing.best, known)
    mendable = outcome.reason not in ("scored", "repeat") and bool(outcome.candidate.text or edit)
    result = BatchResult(notices=judge.take_notices())
    source = {"origin": reply.model, "call_id": reply.call_id, "idea": idea, "proposal": edit}
    result.keep(outcome.among(standing.island), [parent], **source, mendable=mendable)
    return result


def tune(island: Island, quota: Quota, judge: Judge) -> BatchResult:
    """Climb from one of the best programs. Only where the climb ends is stored."""
    rng, result = random.Random(quota.stream), BatchResult()
    parent, literals = _to_tune(island, rng)
    end = time.monotonic() + max(quota.seconds, _LEAST_SECONDS)
    best: list[tuple[str, Evaluation]] = []

    def improves(numbers: Numbers) -> bool:
        late = time.monotonic() > end or time.time() > quota.deadline
        if late or result.tally.total() == quota.count:
            raise _Enough
        evaluation = judge.evaluate(text := literals.text_with(numbers))
        result.tally[
            f"{evaluation.layer}:{'failed' if evaluation.score is None else 'outranked'}"
        ] += 1
        if better := rank_of(evaluation) < (rank_of(best[0][1]) if best else parent.rank):
            best[:] = [(text, evaluation)]
        return better

    with contextlib.suppress(_Enough):
        climb(literals.numbers, improves, rng)
    for text, first in best:
        result.tally -= Counter([f"{first.layer}:outranked"])
        outcome = outcome_of(text, judge.confirmed(text, first, parent), judge.fingerprint(text))
        result.keep(outcome.among(island), [parent], origin="tuning", idea=parent.idea)
    result.notices = judge.take_notices()
    return result


def _to_tune(island: Island, rng: random.Random) -> tuple[Candidate, Literals]:
    """The best that has numbers, or at times the next such one of another niche."""
    found: list[tuple[Candidate, Literals]] = []
    for member in sorted(island.members, key=lambda each: each.rank):
        is_new = not any(member.niche == other.niche for other, _ in found)
        if is_new and (literals := Literals.of(member.text)).numbers:
            found.append((member, literals))
        if len(found) == 2:
            break
    return found[-1] if rng.random() < _RUNNER_UP else found[0]
