"""Candidates of no kind, for the tests of the archive and the policy."""

import itertools

from evolve.population.candidate import Candidate, Evaluation
from evolve.population.ranking import Objective, Ranking

RANKING = Ranking((Objective("loss"), Objective("size")), "size", size_price=1e-4)
_ids = itertools.count(1)


def candidate(size, loss, niche="x", status="ok", cases=None, metrics=None, **fields):
    name = f"{size} {loss} {niche}"
    metrics = {"size": size, "loss": loss, **(metrics or {})}
    evaluation = Evaluation(4, status, metrics, cases=cases or {})
    fields = {"fingerprint": name, **fields}
    return Candidate(name, evaluation, next(_ids), niche=frozenset(niche), **fields)


def losses(candidates):
    return [each.evaluation.metrics["loss"] for each in candidates]
