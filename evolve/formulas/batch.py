"""A batch is the work that a worker does on one island between two reports."""

import itertools
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TypeVar

from evolve.formulas.prompting.replies import Proposal
from evolve.formulas.regression.schedule import ProposerRunner, Turn
from evolve.formulas.scoring.judging import MISTAKES, Judge, stopped
from evolve.formulas.variation.mutation import Mutator
from evolve.population.candidate import Candidate
from evolve.population.island import HillClimb, Island
from evolve.search.kind import Reply
from evolve.search.outcomes import INTERNAL_ERROR, KEPT, BatchResult, Outcome
from evolve_evaluator.cascade import rejected, unreadable
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Expr, parse, to_text
from evolve_evaluator.formula.algebra.simplify import simplify
from evolve_evaluator.formula.syntax.tree import size

_Result = TypeVar("_Result")

_FATAL = "killed its worker"
_LONGEST_DRIFT = 4
"""A mutant that is a repeat is mutated further, up to this many steps from its parent."""
_OTHER_POWERS = 0.15
"""For this share of parents, the powers are chosen anew in place of a mutation."""
_tree_of = lru_cache(2000)(parse)


@dataclass
class Batch:
    """A Batch makes and judges formulas one by one, and collects their outcomes in `result`.

    If a formula causes an unexpected error, the batch drops that formula and goes on.
    """

    judge: Judge
    mutator: Mutator
    announce: Callable[[str], str | None]
    """Call this with the next formula's text. It returns an error if that has killed a worker."""
    rng: random.Random
    result: BatchResult
    seen: set[str] = field(default_factory=set)

    def mutate(self, island: Island, count: int, origin: str, seconds: float = math.inf) -> None:
        """Try `count` mutants. Those that enter `island` can be parents of the next."""
        end = time.monotonic() + seconds
        for outcome in itertools.islice(self._trials(island, origin), count):
            # After a lost worker the batch is replayed from its start, so it must not grow long.
            if outcome.reason == _FATAL or time.monotonic() > end:
                return

    def propose(self, island: Island, most: int, turn: Turn, proposers: ProposerRunner) -> None:
        """Run the regression method that `turn` names, and judge up to `most` of its formulas."""
        best = island.best
        try:
            if fatal := self.announce(f"the proposer {turn.origin}"):
                raise FormulaError(fatal)
            trees = self.judge.cascade.guarded(
                lambda: proposers.propose(turn, _tree_of(best.text), self.rng)
            )
        except FormulaError as error:
            self.result.notices.append(f"The proposer {turn.origin} failed on this data: {error}")
            return
        # The other proposers start from the data alone.
        parents = [best] if turn.origin == "separation" else []
        for tree in trees[:most]:
            self._compete(tree, parents, island, turn.origin)

    def add_proposal(
        self, proposal: Proposal, island: Island, parents: Sequence[Candidate], reply: Reply
    ) -> Candidate:
        """Score a model's formula, and keep it however it does."""
        try:
            if proposal.fault:
                raise FormulaError(proposal.fault)
            tree = self.judge.cascade.parse(proposal.text)
        except FormulaError as error:
            outcome = stopped(unreadable(proposal.text, error), "unreadable")
        else:
            judge = partial(self.judge.proposal, tree, parents, island, reply.hurried)
            outcome = self._try(tree, judge)
        candidate = self.result.keep(
            outcome.among(island),
            parents,
            proposal=proposal.text,
            idea=proposal.idea,
            origin=reply.model,
            call_id=reply.call_id,
            mendable=bool(proposal.text) and outcome.reason in MISTAKES,
        )
        island.offer(candidate)
        return candidate

    def polish(self, candidate: Candidate, count: int, seconds: float) -> None:
        """Try to improve `candidate` by hill climbing, with up to `count` mutants within `seconds`.

        The mutants do not compete with an island, whose stronger members would end the climb.
        """
        self.mutate(HillClimb.holding([candidate], self.judge.ranking), count, "polish", seconds)

    def _trials(self, island: Island, origin: str) -> Iterator[Outcome]:
        """Try variants of one parent after another without end, and yield the outcome of each."""
        while True:
            parent = island.draw_parent(self.rng)
            try:
                self.judge.fitter.note_parent(_tree_of(parent.text))
                if self.mutator.powers and self.rng.random() < _OTHER_POWERS:
                    yield from self._other_powers(parent, island, origin)
                else:
                    yield from self._mutants(parent, island, origin)
            except Exception as error:
                self.result.count(outcome := self._lost_to(error))
                yield outcome

    def _mutants(self, parent: Candidate, island: Island, origin: str) -> Iterator[Outcome]:
        """Mutate `parent`, judge the mutant, and yield the outcome.

        If the mutant repeats a known formula, it is mutated and judged again, a few times at most.
        That lets the search get past changes that have no effect by themselves.
        """
        parents, tree = [parent], _tree_of(parent.text)
        for _ in range(_LONGEST_DRIFT):
            mate = island.draw_parent(self.rng)
            tree, crossed = self._changed(self.mutator.mutate, tree, mate)
            if crossed and mate not in parents:
                parents.append(mate)
            yield (outcome := self._compete(tree, parents, island, origin))
            if outcome.reason != "repeat":
                return

    def _other_powers(self, parent: Candidate, island: Island, origin: str) -> Iterator[Outcome]:
        mate = island.draw_parent(self.rng)
        trees, crossed = self._changed(self.mutator.with_other_powers, _tree_of(parent.text), mate)
        parents = [parent, mate] if crossed and mate != parent else [parent]
        for tree in trees:
            if size(tree) <= self.judge.cascade.rules.max_nodes:
                yield self._compete(tree, parents, island, origin)

    def _changed(
        self, change: Callable[[Expr, Expr, random.Random], _Result], tree: Expr, mate: Candidate
    ) -> _Result:
        # Guided changes call the problem's `sample`, which may hang or exit.
        return self.judge.cascade.guarded(partial(change, tree, _tree_of(mate.text), self.rng))

    def _compete(
        self, tree: Expr, parents: Sequence[Candidate], island: Island, origin: str
    ) -> Outcome:
        """Judge a formula from mutation or regression, and add it to `island` if it earns a place.

        A formula that does is also stored in `result`. Any other is only counted there.
        """
        thorough = origin not in ("mutation", "polish")
        outcome = self._try(tree, partial(self.judge.mutant, tree, island, thorough)).among(island)
        if outcome.reason == KEPT:
            idea = parents[0].idea if origin == "polish" else None
            island.offer(self.result.keep(outcome, parents, origin=origin, idea=idea))
        else:
            self.result.count(outcome)
        return outcome

    def _try(self, tree: Expr, judge: Callable[[], Outcome]) -> Outcome:
        """Call `judge`, unless this batch has seen the tree or the tree has killed a worker."""
        try:
            text = to_text(simplify(tree))
            if text in self.seen:
                return stopped(rejected(tree, 1, "it was tried before"), "repeat")
            self.seen.add(text)
            if fatal := self.announce(text):
                return stopped(rejected(tree, 2, fatal), _FATAL)
            return judge()
        except Exception as error:
            return self._lost_to(error)

    def _lost_to(self, error: Exception) -> Outcome:
        cause = FormulaError(self.result.note_internal_error(error))
        return stopped(unreadable("", cause), INTERNAL_ERROR)
