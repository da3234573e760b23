"""A batch of candidates on one island: the work that a worker does between two reports."""

import itertools
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TypeVar

from evolve.formulas.prompting.replies import Proposal
from evolve.formulas.regression.schedule import Proposers, Turn
from evolve.formulas.scoring.judging import UNFIT, Judge, stopped
from evolve.formulas.variation.mutation import Mutator
from evolve.population.candidate import Candidate, best_of
from evolve.population.islands import HillClimb, Island
from evolve.population.parents import mutation_parent
from evolve.search.kind import BatchResult, Outcome, Reply
from evolve_evaluator.cascade import rejected, unreadable
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, parse, to_text
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.tree import size

_Result = TypeVar("_Result")

_FATAL = "killed its worker"
_MISTAKES = ("unreadable", "too large", "runtime error", "may be undefined", UNFIT)
_LONGEST_DRIFT = 4
_OTHER_POWERS = 0.15
"""How often a parent's powers are chosen anew, in place of a mutation."""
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
        for outcome in itertools.islice(self._trials(island, origin), count):
            # After a lost worker the batch is replayed from its start, so it must not grow long.
            if outcome.reason == _FATAL or time.monotonic() > end:
                return

    def propose(self, island: Island, most: int, turn: Turn, proposers: Proposers) -> None:
        """Try what a proposer finds in the data."""
        best = best_of(island.members)
        find = partial(proposers.propose, turn, _tree_of(best.text), self.rng)
        try:
            if fatal := self.announce(f"the proposer {turn.origin}"):
                raise FormulaError(fatal)
            trees = self.judge.cascade.guarded(find)
        except FormulaError as error:
            self.result.notices.append(f"The proposer {turn.origin} failed on this data: {error}")
            return
        for tree in trees[:most]:
            self._compete(tree, [best] * (turn.origin == "separation"), island, turn.origin)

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
        candidate = self.result.keep(
            outcome.among(island),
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

    def _trials(self, island: Island, origin: str) -> Iterator[Outcome]:
        while True:
            parent = mutation_parent(island, self.rng)
            self.judge.fitter.varying(_tree_of(parent.text))
            anew = self.mutator.powers and self.rng.random() < _OTHER_POWERS
            yield from (self._other_powers if anew else self._mutants)(parent, island, origin)

    def _mutants(self, parent: Candidate, island: Island, origin: str) -> Iterator[Outcome]:
        """A mutant that changed nothing is mutated further, which is the way off a plateau."""
        parents, tree = [parent], _tree_of(parent.text)
        for _ in range(_LONGEST_DRIFT):
            mate = mutation_parent(island, self.rng)
            tree, crossed = self._changed(self.mutator.mutate, tree, mate) or (tree, False)
            if crossed and mate not in parents:
                parents.append(mate)
            yield (outcome := self._compete(tree, parents, island, origin))
            if outcome.reason != "repeat":
                return

    def _other_powers(self, parent: Candidate, island: Island, origin: str) -> Iterator[Outcome]:
        mate = mutation_parent(island, self.rng)
        found = self._changed(self.mutator.with_other_powers, _tree_of(parent.text), mate)
        trees, crossed = found or ([], False)
        parents = [parent, mate] if crossed and mate != parent else [parent]
        for tree in trees:
            if size(tree) <= self.judge.cascade.rules.max_nodes:
                yield self._compete(tree, parents, island, origin)

    def _changed(
        self, change: Callable[[Expr, Expr, random.Random], _Result], tree: Expr, mate: Candidate
    ) -> _Result | None:
        try:
            # Guided changes call the problem's `sample`.
            return self.judge.cascade.guarded(lambda: change(tree, _tree_of(mate.text), self.rng))
        except FormulaError:
            return None

    def _compete(
        self, tree: Expr, parents: Sequence[Candidate], island: Island, origin: str
    ) -> Outcome:
        thorough = origin not in ("mutation", "polish")
        outcome = self._try(tree, lambda tree: self.judge.mutant(tree, island, thorough))
        if (outcome := outcome.among(island)).reason == "kept":
            idea = parents[0].idea if origin == "polish" else None
            island.offer(self.result.keep(outcome, parents, origin=origin, idea=idea))
        else:
            self.result.count(outcome)
        return outcome

    def _try(self, tree: Expr, examine: Callable[[Expr], Outcome]) -> Outcome:
        text = to_text(simplify(tree))
        if text in self.seen:
            return stopped(rejected(tree, 1, "it was tried before"), "repeat")
        self.seen.add(text)
        if fatal := self.announce(text):
            return stopped(rejected(tree, 2, fatal), _FATAL)
        return examine(tree)
