"""These are the jobs that a worker does for the loop. Each takes the worker's problem last."""

import contextlib
import math
import random
from collections.abc import Callable, Sequence
from functools import partial

from evolve.formulas.batch import Batch
from evolve.formulas.loading.loaded import LoadedProblem, OutOfTime
from evolve.formulas.prompting.replies import Proposal, read_reply
from evolve.formulas.regression.schedule import turn_of
from evolve.formulas.scoring.effort import Effort
from evolve.formulas.scoring.judging import is_promising
from evolve.population.candidate import Candidate
from evolve.population.island import Island
from evolve.search.kind import Quota, Reply
from evolve.search.outcomes import BatchResult
from evolve.store.records import TestMetrics
from evolve.workers.pool import Result
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.rules import Rules

_POLISH_SECONDS = 2.0


def run_job(
    rules: Rules, effort: Effort, job: Callable[[LoadedProblem], Result], loaded: LoadedProblem
) -> Result:
    """Run `job` on this worker's problem, after setting the run's `rules` and `effort` on it.

    They are settled once before the search, and sent with each job so that all workers agree.
    """
    loaded.cascade.rules = rules
    loaded.fitter.effort = effort
    loaded.fitter.note_parent(None)
    try:
        return job(loaded)
    finally:
        loaded.deadline = math.inf


def score(text: str, loaded: LoadedProblem) -> Candidate:
    """Score and vet a formula exactly as it is written."""
    return loaded.judge.rescored(loaded.verdict(text))


def test(texts: Sequence[str], loaded: LoadedProblem) -> list[TestMetrics]:
    """Measure each formula on the test data."""
    return [loaded.test(text) for text in texts]


def mutate(island: Island, quota: Quota, loaded: LoadedProblem) -> BatchResult:
    """Try a batch of new formulas on `island`, within the `quota`.

    If a regression on the data is scheduled for this batch, its formulas come first. The rest of
    the batch are mutants.
    """
    batch = _batch(loaded, quota.stream)
    loaded.deadline = quota.deadline
    with contextlib.suppress(OutOfTime):
        turn = turn_of(quota.batch)
        if loaded.proposers and turn and turn.origin in loaded.source.search.proposers:
            batch.propose(island, quota.count, turn, loaded.proposers)
        batch.mutate(island, quota.count - batch.result.tally.total(), "mutation", quota.seconds)
    return batch.result


def judge_reply(
    reply: Reply, parents: Sequence[Candidate], island: Island, polish: int, loaded: LoadedProblem
) -> BatchResult:
    """Score the formulas in a model's reply, and then try to improve each by mutating it.

    `polish` is the number of mutants to try in all, split evenly among the formulas that got a
    loss. If the reply is `hurried`, only those that are as good as the island's best are mutated.
    """
    batch = _batch(loaded, f"call {reply.call_id}")
    judged = [
        batch.add_proposal(proposal, island, parents, reply)
        for proposal in _proposals(reply, parents, loaded)
    ]
    scored = [candidate for candidate in judged if candidate.scored]
    scored = [each for each in scored if not reply.hurried or is_promising(each, island)]
    for candidate in scored:
        batch.polish(candidate, polish // len(scored), _POLISH_SECONDS / len(scored))
    return batch.result


def _proposals(reply: Reply, parents: Sequence[Candidate], loaded: LoadedProblem) -> list[Proposal]:
    echoes = [parent.text for parent in parents]
    try:
        # A reply that could not be judged would stop every resume as well.
        if fatal := loaded.announce("the reply"):
            raise FormulaError(fatal)
        read = partial(read_reply, reply.text, loaded.problem.variables, reply.cut_off, echoes)
        return loaded.cascade.guarded(read)
    except FormulaError as error:
        return [Proposal("", fault=f"the reply could not be read: {error}")]


def _batch(loaded: LoadedProblem, stream: str) -> Batch:
    result = BatchResult(loaded.judge.ranking.goal)
    return Batch(loaded.judge, loaded.mutator, loaded.announce, random.Random(stream), result)
