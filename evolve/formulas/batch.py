"""A batch of candidates on one island: the work that a worker does between two reports."""

import math
import random
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from evolve.formulas.judging import Judge, Outcome, stopped
from evolve.formulas.mutation import Mutator
from evolve.formulas.replies import Proposal
from evolve.population.candidate import Candidate
from evolve.population.islands import HillClimb, Island
from evolve.population.parents import mutation_parent
from evolve.search.kind import BatchResult, Reply
from evolve_evaluator.cascade import rejected, unreadable
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, parse, to_text
from evolve_evaluator.formula.simplify import simplify

_FATAL = "killed its worker"
_MISTAKES = ("unreadable", "too large", "runtime error", "may be undefined")
_LONGEST_DRIFT = 4
_tree_of = lru_cache(2000)(parse)


@dataclass
class Batch:
    judge: Judge
    mutator: Mutator
    announce: Callable[[str], str | None]
    """Takes the formula about to be tried. Gives its error, if it has killed a worker."""
    rng: random.Random
    result: BatchResult = field(default_factory=BatchResult)
    seen: set[str] = field(default_factory=set)

    def mutate(self, island: Island, count: int, origin: str, seconds: float = math.inf) -> None:
        """Try `count` mutants. Those that enter `island` can be parents of the next."""
        end = time.monotonic() + seconds
        drift = 0
        for _ in range(count):
            if not drift:
                parents = [mutation_parent(island, self.rng)]
                tree = _tree_of(parents[0].text)
                self.judge.fitter.varying(tree)
            mate = mutation_parent(island, self.rng)
            tree, crossed = self._mutated(tree, _tree_of(mate.text))
            if crossed and mate not in parents:
                parents.append(mate)
            outcome = self._try(tree, lambda tree: self.judge.mutant(tree, island))
            if outcome.reason == "scored" and island.admits(outcome.candidate):
                idea = parents[0].idea if origin == "polish" else None
                island.offer(self._keep(outcome, "kept", parents, origin=origin, idea=idea))
            else:
                self._count(outcome, "outranked")
            # A mutant that changed nothing is mutated further, which is the way off a plateau.
            drift = (drift + 1) % _LONGEST_DRIFT if outcome.reason == "repeat" else 0
            # After a lost worker the batch is replayed from its start, so it must not grow long.
            if outcome.reason == _FATAL or time.monotonic() > end:
                return

    def add_proposal(
        self, proposal: Proposal, island: Island, parents: Sequence[Candidate], reply: Reply
    ) -> Candidate:
        """Score and keep a model's formula, however it does."""
        try:
            if proposal.fault:
                raise FormulaError(proposal.fault)
            tree = self.judge.cascade.parse(proposal.text)
        except FormulaError as error:
            outcome = stopped(unreadable(proposal.text, error), "unreadable")
        else:
            outcome = self._try(
                tree, lambda tree: self.judge.proposal(tree, parents, island, reply.hurried)
            )
        admitted = outcome.reason == "scored" and island.admits(outcome.candidate)
        candidate = self._keep(
            outcome,
            "kept" if admitted else "outranked",
            parents,
            proposal=proposal.text,
            idea=proposal.idea,
            origin=reply.model,
            call_id=reply.call_id,
            mendable=bool(proposal.text) and outcome.reason in _MISTAKES,
        )
        island.offer(candidate)
        return candidate

    def polish(self, candidate: Candidate, count: int, seconds: float) -> None:
        """Mutate a formula apart from the population, where stronger rivals cannot stop it."""
        self.mutate(HillClimb([candidate]), count, "polish", seconds)

    def _mutated(self, tree: Expr, mate: Expr) -> tuple[Expr, bool]:
        try:
            # Guided growth calls the problem's `sample`.
            return self.judge.cascade.guarded(lambda: self.mutator.mutate(tree, mate, self.rng))
        except FormulaError:
            return tree, False

    def _try(self, tree: Expr, examine: Callable[[Expr], Outcome]) -> Outcome:
        text = to_text(simplify(tree))
        if text in self.seen:
            return stopped(rejected(tree, 1, "it was tried before"), "repeat")
        self.seen.add(text)
        if fatal := self.announce(text):
            return stopped(rejected(tree, 2, fatal), _FATAL)
        return examine(tree)

    def _count(self, outcome: Outcome, if_scored: str) -> None:
        reason = if_scored if outcome.reason == "scored" else outcome.reason
        self.result.tally[f"{outcome.candidate.verdict.layer}:{reason}"] += 1

    def _keep(
        self, outcome: Outcome, if_scored: str, parents: Sequence[Candidate], **fields: Any
    ) -> Candidate:
        self._count(outcome, if_scored)
        before = parents[0].weighted_loss if parents else None
        after = outcome.candidate.weighted_loss
        candidate = replace(
            outcome.candidate,
            id=-1 - len(self.result.candidates),
            parents=tuple(parent.id for parent in parents),
            change=None if before is None or after is None else after - before,
            **fields,
        )
        self.result.candidates.append(candidate)
        return candidate
