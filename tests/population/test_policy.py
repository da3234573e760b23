"""What a model is asked next, with which parents, and which model."""

import itertools
from collections import Counter
from dataclasses import replace
from typing import get_args

import pytest

from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Evaluation
from evolve.population.policy import STALLED_CALLS, Account, Payoff, Policy, PolicyState
from evolve.population.request import OPENING_CALLS, Attempt, Task
from evolve.population.tactics import Tactics
from tests.population.support import RANKING, candidate

EVERY_TASK = Tactics(frozenset(get_args(Task)))
EDITING = Tactics(frozenset({"refine", "combine", "explore", "repair"}), edits_parent=True)


class Search:
    """A policy and its archive, which has a large best and a close rival of another niche."""

    def __init__(self, tactics=EVERY_TASK, rival_loss=1.2):
        self.archive = Archive.from_seeds([candidate(1, 10.0)], 2, RANKING)
        self.best, self.rival = candidate(9, 1.0), candidate(7, rival_loss, "y")
        self.archive.add([self.best, self.rival])
        self.policy = Policy(tactics, PolicyState(), seed=0)
        self._call_ids = itertools.count(1)

    def ask(self):
        return self.policy.ask(self.archive)

    def answer(self, *proposals, task="refine", model="m", improvements=0, cost=0.0):
        call_id = next(self._call_ids)
        attempts = [Attempt(replace(each, call_id=call_id), self.best) for each in proposals]
        self.archive.add([each.candidate for each in attempts])
        self.policy.tell(Payoff(task, model, call_id, attempts, improvements, cost), self.archive)

    def one_round(self):
        """Return the ten requests that follow the opening, with no stall."""
        self.answer(candidate(5, 50.0))
        return [self.ask() for _ in range(OPENING_CALLS + 10)][OPENING_CALLS:]


def mistake(content="text"):
    return Candidate(content, Evaluation(1, "rejected", error="a slip"), mendable=True)


def test_the_opening_asks_for_other_approaches_on_the_islands_in_turn():
    search = Search()
    search.answer(candidate(5, 50.0))
    requests = [search.ask() for _ in range(OPENING_CALLS + 1)]
    assert [each.task for each in requests] == ["explore", "explore", "explore", "refine"]
    assert [each.approach for each in requests] == [1, 2, 3, 0]
    assert [each.island for each in requests] == [0, 1, 0, 1]


def test_it_keeps_exploring_until_a_reply_has_come():
    search = Search()
    assert {search.ask().task for _ in range(12)} == {"explore"}


def test_a_round_has_every_task_with_the_parents_that_it_needs():
    search = Search()
    best, rival = search.best.id, search.rival.id
    asked = Counter((r.task, *(each.id for each in r.parents)) for r in search.one_round())
    assert asked == {
        ("refine", best): 1,
        ("refine", rival): 3,
        ("combine", best, rival): 1,
        ("simplify", best): 3,
        ("explore", best): 1,
        ("derive",): 1,
    }


def test_a_kind_is_asked_only_for_its_tasks_and_always_with_a_parent():
    requests = Search(EDITING).one_round()
    assert Counter(each.task for each in requests) == {"refine": 7, "combine": 1, "explore": 2}
    assert all(each.parents for each in requests)


@pytest.mark.parametrize("rival_loss", [5.0, 1.005], ids=["far behind", "the same idea"])
def test_without_a_close_rival_the_best_is_the_only_parent(rival_loss):
    search = Search(rival_loss=rival_loss)
    parents = {each.id for request in search.one_round() for each in request.parents}
    assert parents == {search.archive.best.id}


def test_a_stall_makes_half_of_the_requests_explore_until_the_best_moves():
    search = Search()
    search.ask()
    for _ in range(STALLED_CALLS - 1):
        search.answer(candidate(5, 50.0))
    assert search.ask().stalled == 0
    search.answer(candidate(9, 1 - 1e-6))
    assert search.ask().stalled == STALLED_CALLS
    assert [search.ask().task for _ in range(10)].count("explore") == 5
    search.answer(candidate(9, 0.5))
    assert search.ask().stalled == 0


def test_a_mistake_gets_one_repair_and_a_failed_repair_gets_none():
    search = Search()
    search.answer(mistake())
    repair = search.ask()
    assert repair.task == "repair"
    assert repair.broken.candidate.evaluation.error == "a slip"
    assert repair.parents == (search.best,)
    assert search.ask().task != "repair"
    search.answer(mistake(), task="repair")
    assert search.ask().task != "repair"


def test_a_mistake_beside_a_scored_proposal_gets_no_repair():
    search = Search()
    search.answer(mistake(), candidate(5, 50.0))
    assert search.ask().task != "repair"


def test_a_kind_that_takes_no_repairs_gets_none():
    search = Search(Tactics(frozenset({"refine", "explore"})))
    search.answer(mistake())
    assert search.ask().task == "explore"


def test_where_replies_are_edits_a_repair_starts_from_what_failed():
    search = Search(EDITING)
    search.answer(mistake("it applied"))
    assert search.ask().parents[0].text == "it applied"
    search.archive.add([candidate(9, 0.1)])
    search.answer(mistake(""))
    assert search.ask().parents == (search.best,)


def test_a_request_has_the_last_calls_newest_first_and_the_best_older_attempt_of_each_niche():
    search = Search()
    for loss, niche in [(40, "a"), (30, "a"), (50, "b"), (61, "c"), (62, "c"), (63, "c")]:
        search.answer(candidate(5, loss, niche))
    request = search.ask()
    assert [RANKING.goal.loss(each.candidate) for each in request.latest] == [63, 62, 61]
    assert [RANKING.goal.loss(each.candidate) for each in request.earlier] == [30, 50]


def test_it_adds_up_what_each_model_and_each_task_gained_and_cost():
    search = Search()
    search.answer(task="refine", model="a", improvements=2, cost=0.5)
    search.answer(task="explore", model="a", cost=0.25)
    search.answer(task="refine", model="b", improvements=1)
    state = search.policy.state
    assert state.models == {"a": Account(2, 2, 0.75), "b": Account(1, 1, 0.0)}
    assert state.tasks == {"refine": Account(2, 3, 0.5), "explore": Account(1, 0, 0.25)}


def test_the_model_that_gains_more_gets_most_calls_and_the_other_still_gets_some():
    search = Search()
    for _ in range(30):
        search.answer(model="good", improvements=1)
        search.answer(model="poor")
    chosen = Counter(search.policy.choose_model(["poor", "good"]) for _ in range(1000))
    assert 20 < chosen["poor"] < 100
    assert search.policy.choose_model(["poor"]) == "poor"


def test_a_policy_that_is_rebuilt_from_its_state_asks_as_the_first_would():
    search = Search()
    for _ in range(STALLED_CALLS + 1):
        search.ask()
        search.answer(candidate(5, 50.0))
    first = search.ask()
    attempts = sorted([*first.latest, *first.earlier], key=lambda each: each.candidate.call_id)
    resumed = Policy(EVERY_TASK, replace(search.policy.state), 0, first.number + 1, attempts)
    for _ in range(10):
        assert resumed.ask(search.archive) == search.ask()
