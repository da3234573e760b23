"""The policy decides what to ask next, with which parents, and of which model.

The loop calls `ask` and `choose_model` for each request, and `tell` once its reply is judged.
"""

import random
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from evolve.population.archive import Archive
from evolve.population.candidate import Candidate
from evolve.population.parents import close_rivals, split_by_age, worth_shortening
from evolve.population.ranking import Rank
from evolve.population.request import OPENING_CALLS, Attempt, Request, Task
from evolve.population.tactics import Tactics

REMEMBERED_ATTEMPTS = 40
STALLED_CALLS = 4
"""After this many calls without progress, every other request explores."""
_PROGRESS = 1e-3
"""A new best is progress if it gains this share of its loss, or of its gain over the seeds."""
_ANY_MODEL = 0.1
"""This share of calls goes to any model, whatever it has achieved."""
_CLOSEST_RIVALS = 3
_REFINE_RIVAL = "refine a rival"
_ROUND = (
    *("refine", _REFINE_RIVAL, "combine", "simplify", "explore"),
    *(_REFINE_RIVAL, "simplify", _REFINE_RIVAL, "simplify", "derive"),
)
"""After the opening calls, requests cycle through these tasks."""


@dataclass(frozen=True)
class Payoff:
    """A Payoff says what one request to a model yielded, and what it cost."""

    task: str
    model: str
    call_id: int
    attempts: Sequence[Attempt]
    """These are the proposals that its reply held."""
    improvements: int
    """This many of them brought something new to their island, as they were or once polished."""
    cost: float
    """This is in the currency of the models' prices, and zero if the price is unknown."""


@dataclass
class Account:
    """An Account totals the requests, improvements and cost of one model, or of one task."""

    requests: int = 0
    improvements: int = 0
    cost: float = 0.0


@dataclass
class PolicyState:
    """A PolicyState is what a policy has learnt. It is stored with the run."""

    models: dict[str, Account] = field(default_factory=dict)
    tasks: dict[str, Account] = field(default_factory=dict)
    repaired: list[int] = field(default_factory=list)
    """These recent calls need no repair, since they have had one or were one."""
    records: tuple[Rank, Rank] | None = None
    """At the last progress, these were the ranks of the best and of the lowest loss."""
    stalled: int = 0
    """This many replies have been judged since the last progress."""


class Policy:
    """A Policy decides what to ask the models next, and which model to ask.

    It picks each request's task and parents from the archive, and learns from the results.
    """

    def __init__(
        self,
        tactics: Tactics,
        state: PolicyState,
        seed: int,
        asked: int = 0,
        attempts: Iterable[Attempt] = (),
    ) -> None:
        """Set up a policy that goes on from `state`.

        For a resumed run, `asked` is the number of requests made so far, and `attempts` are the
        models' latest proposals.
        """
        self.state = state
        self._tactics = tactics
        self._seed = seed
        self._asked = asked
        self._attempts = deque(attempts, REMEMBERED_ATTEMPTS)
        self._model_rng = random.Random(f"{seed} models {asked}")

    def ask(self, archive: Archive) -> Request:
        """Return the next request for a model, with its task, parents and recent attempts."""
        self._note_progress(archive)
        latest, earlier = split_by_age(self._attempts, archive.ranking)
        opening = Request(
            task="explore",
            island=self._asked % len(archive.islands),
            parents=(archive.best,),
            best=archive.best,
            front=tuple(archive.front),
            rivals=tuple(close_rivals(archive, self._attempts)),
            latest=latest,
            earlier=earlier,
            number=self._asked,
            stalled=self.state.stalled if self.state.stalled >= STALLED_CALLS else 0,
        )
        self._asked += 1
        if broken := self._next_to_repair(latest):
            return self._repair(opening, broken)
        if opening.number < OPENING_CALLS or not (self._attempts and archive.front):
            return opening
        task, parents = self._take_turn(opening, archive)
        return replace(opening, task=task, parents=parents)

    def choose_model(self, ready: Sequence[str]) -> str:
        """Pick one of the named models, by Thompson sampling on their improvements per request."""
        rng = self._model_rng
        if rng.random() < _ANY_MODEL:
            return rng.choice(ready)

        def sampled_rate(model: str) -> float:
            account = self.state.models.get(model, Account())
            return rng.gammavariate(1 + account.improvements, 1 / (1 + account.requests))

        return max(ready, key=sampled_rate)

    def tell(self, payoff: Payoff, archive: Archive) -> None:
        """Record the result of a request. Call this after adding its candidates to the archive."""
        state = self.state
        for accounts, name in ((state.models, payoff.model), (state.tasks, payoff.task)):
            account = accounts.setdefault(name, Account())
            account.requests += 1
            account.improvements += payoff.improvements
            account.cost += payoff.cost
        self._attempts.extend(payoff.attempts)
        if payoff.task == "repair":
            self._mark_repaired(payoff.call_id)
        state.stalled += 1
        self._note_progress(archive)

    def _take_turn(self, request: Request, archive: Archive) -> tuple[Task, tuple[Candidate, ...]]:
        """Choose a request's task and parents, by going through the tasks of `_ROUND` in a cycle.

        If the task that is due does not suit the kind or lacks a parent, refine the best instead,
        or explore in place of `derive`. While the search is stalled, every other request explores.
        """
        rng = random.Random(f"{self._seed} request {request.number}")
        best, rivals, tasks = request.best, request.rivals[:_CLOSEST_RIVALS], self._tactics.tasks
        place = (request.number - OPENING_CALLS) % len(_ROUND)
        turn = _ROUND[place]
        if turn == "derive" and turn in tasks:
            return "derive", ()
        if turn in ("explore", "derive") or (request.stalled and place % 2 == 1):
            return "explore", (best,)
        if turn == "combine" and turn in tasks and rivals:
            return "combine", (best, rng.choice(rivals))
        if turn == "simplify" and turn in tasks and (large := worth_shortening(archive, rng)):
            return "simplify", (large,)
        if turn == _REFINE_RIVAL and rivals:
            return "refine", (rng.choice(rivals),)
        return "refine", (best,)

    def _next_to_repair(self, latest: Sequence[Attempt]) -> Attempt | None:
        """Return a recent proposal that a model should be asked to repair, or None.

        It must have failed through a mistake, in a call that gave no scored candidate. A call gets
        only one repair, and a repair is not repaired again.
        """
        if "repair" not in self._tactics.tasks:
            return None
        fruitful = [each.candidate.call_id for each in latest if each.candidate.scored]
        settled = {*fruitful, *self.state.repaired}
        for attempt in latest:
            if attempt.candidate.mendable and attempt.candidate.call_id not in settled:
                return attempt
        return None

    def _repair(self, request: Request, broken: Attempt) -> Request:
        assert broken.candidate.call_id is not None
        self._mark_repaired(broken.candidate.call_id)
        parent = request.best
        if self._tactics.edits_parent:
            # An edit that could not be applied has left no content to mend.
            parent = broken.candidate if broken.candidate.content else broken.parent or parent
        return replace(request, task="repair", parents=(parent,), broken=broken)

    def _mark_repaired(self, call_id: int) -> None:
        self.state.repaired = [*self.state.repaired, call_id][-REMEMBERED_ATTEMPTS:]

    def _note_progress(self, archive: Archive) -> None:
        """Reset the count of calls without progress, if the search has clearly improved.

        It has if the best candidate, or the lowest loss on the front, is better by a small margin
        than at the last reset.
        """
        ranking, state = archive.ranking, self.state
        if not archive.front:
            state.stalled = 0
            return
        leaders = ranking.overall_rank(archive.best), min(map(ranking.rank, archive.front))
        state.records = state.records or leaders
        start = ranking.rank(ranking.best_of(archive.seeds)).loss
        for leader, record in zip(leaders, state.records, strict=True):
            margin = _PROGRESS * min(abs(leader.loss), abs(start - leader.loss))
            if Rank(leader.tier, leader.loss + margin) < record:
                state.records, state.stalled = leaders, 0
