"""Who survives: on an island, on the front, and in the lead on a case."""

import itertools
import random
from dataclasses import replace

from evolve.population.archive import MIGRATION_INTERVAL, PATIENCE, Archive
from evolve.population.front import front_of
from evolve.population.island import CELLS_PER_SIZE, Island
from evolve.population.ranking import Objective, Ranking
from tests.population.support import RANKING, candidate, losses

HIGHER_WINS = Ranking((Objective("loss", "max"), Objective("size")), "size")


def island_of(candidates):
    return Island.of(candidates, RANKING)


def two_islands():
    return Archive.from_seeds([candidate(3, 1.0)], 2, RANKING)


def test_a_cell_keeps_its_best_and_another_niche_gets_a_cell_of_its_own():
    island = island_of([candidate(3, 1.0), candidate(3, 0.99), candidate(3, 1.01, "y")])
    assert losses(island.members) == [0.99, 1.01]


def test_a_size_has_a_bounded_number_of_cells():
    island = island_of(candidate(3, 1 - n / 1000, name) for n, name in enumerate("abcdefgh"))
    assert len(island.members) == CELLS_PER_SIZE
    assert island.members[0].niche == {"h"}


def test_a_candidate_far_behind_a_smaller_one_has_no_place():
    island = island_of([candidate(9, 2.0), candidate(3, 1.0), candidate(7, 3.0)])
    assert losses(island.members) == [1.0]


def test_of_two_candidates_that_act_alike_the_smaller_stays():
    alike = [candidate(n, 1 - n * 1e-9, str(n), fingerprint="same") for n in (5, 3, 7)]
    assert island_of(alike).members == [alike[1]]


def test_a_copy_of_an_island_changes_apart_from_it():
    island = island_of([candidate(3, 1.0)])
    assert island.copy().offer(candidate(3, 0.5))
    assert losses(island.members) == [1.0]


def test_negative_losses_rank_and_a_penalized_candidate_never_outranks_a_real_score():
    found = [candidate(1, -50.0, status="penalized"), candidate(3, -2.0), candidate(5, -3.0)]
    archive = Archive.from_seeds([*found, candidate(7, -1.0)], 1, RANKING)
    assert losses(archive.front) == [-2.0, -3.0]
    assert archive.best is found[2]


def test_the_best_pays_for_its_size():
    found = [candidate(3, 1.0), candidate(9, 0.9)]
    assert RANKING.best_of(found) is found[1]
    assert replace(RANKING, size_price=0.1).best_of(found) is found[0]


def test_an_objective_to_maximize_turns_the_front_and_the_islands_round():
    found = [candidate(3, 1.0), candidate(5, 0.5), candidate(7, 2.0)]
    archive = Archive.from_seeds(found, 1, HIGHER_WINS)
    assert losses(archive.front) == [1.0, 2.0]
    assert losses(archive.islands[0].members) == [1.0, 2.0]
    assert archive.best is found[2]


def test_the_front_over_one_objective_is_the_best_alone():
    found = [candidate(3, 1.0), candidate(9, 0.5), candidate(7, 0.7)]
    assert front_of(found, Ranking((Objective("loss"),), "size")) == [found[1]]


def test_the_front_over_three_objectives_is_their_pareto_set():
    ranking = Ranking((Objective("loss"), Objective("speed", "max"), Objective("size")), "size")
    rng = random.Random(0)
    points = rng.sample(list(itertools.product(range(9), repeat=3)), 60)
    found = [candidate(size, loss, metrics={"speed": -slow}) for loss, slow, size in points]
    undominated = {
        each.id
        for each, point in zip(found, points, strict=True)
        if not any(other != point and all(map(int.__le__, other, point)) for other in points)
    }
    assert len(undominated) > 3
    assert {each.id for each in front_of(found, ranking)} == undominated


def test_the_front_can_ask_each_unit_of_size_to_pay_its_way():
    found = [candidate(3, 1.0), candidate(13, 0.95), candidate(15, 0.5)]
    assert losses(front_of(found, replace(RANKING, min_gain=0.01))) == [1.0, 0.5]


def test_of_about_equal_losses_the_one_with_no_handicap_wins():
    plain, odd = candidate(9, 1.02), candidate(9, 1.0, handicap=0.05)
    assert island_of([odd, plain]).members == [plain]
    assert front_of([odd, plain], RANKING) == [plain]
    assert front_of([odd, candidate(9, 1.06)], RANKING) == [odd]


def test_a_handicap_never_puts_a_larger_and_worse_candidate_on_the_front():
    odd = candidate(9, 1.0, handicap=0.05)
    assert front_of([odd, candidate(11, 1.02)], RANKING) == [odd]


def test_what_skipped_vetting_stays_off_the_front():
    seed = candidate(1, 2.0)
    assert front_of([seed, candidate(3, 1.0, unvetted=True)], RANKING) == [seed]


def test_the_leader_on_a_case_survives_although_it_loses_on_the_mean():
    even = candidate(3, 2.0, cases={"a": 2, "b": 2})
    uneven = candidate(3, 5.0, cases={"a": 1, "b": 9})
    failed = candidate(3, 0.0, status="rejected", cases={"a": 0, "b": 0})
    archive = Archive.from_seeds([even], 1, RANKING)
    archive.add([uneven, failed])
    assert archive.front == [even]
    assert archive.case_leaders == {"a": uneven, "b": even}
    assert archive.survivors.keys() == {even.id, uneven.id}


def test_only_what_no_island_has_counts_as_new():
    archive, found = two_islands(), candidate(5, 0.5)
    assert archive.settle([found, candidate(5, 9.0)], 0) == [found]
    assert archive.settle([found], 1) == []
    assert found in archive.islands[1].members


def test_a_neighbours_best_migrates():
    archive = two_islands()
    archive.islands[0].offer(candidate(5, 0.5))
    archive.end_batch(1, MIGRATION_INTERVAL - 2)
    assert losses(archive.islands[1].members) == [1.0]
    archive.end_batch(1, MIGRATION_INTERVAL - 1)
    assert losses(archive.islands[1].members) == [1.0, 0.5]


def stalled(archive):
    for index, found in enumerate([candidate(7, 0.5), candidate(5, 0.7)]):
        archive.add([found])
        archive.settle([found], index)
    for _ in range(PATIENCE + 1):
        archive.end_batch(0, 0)
        archive.end_batch(1, 0)
    return [losses(island.members) for island in archive.islands]


def test_a_stalled_island_starts_again_unless_it_leads():
    assert stalled(two_islands()) == [[1.0, 0.5], [1.0]]


def test_a_greedy_island_takes_in_the_best_and_never_starts_again():
    assert stalled(replace(two_islands(), greedy=True)) == [[1.0, 0.5], [1.0, 0.7, 0.5]]
