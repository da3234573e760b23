"""Who survives."""

from dataclasses import replace

from evolve.population.candidate import Candidate
from evolve.population.front import front_of
from evolve.population.islands import (
    CELLS_PER_SIZE,
    MIGRATION_INTERVAL,
    PATIENCE,
    Island,
    Population,
)
from evolve_evaluator.cascade import Verdict


def candidate(nodes, loss, variables="x", status="ok", fingerprint=None):
    name = f"{nodes} {loss} {variables}"
    verdict = Verdict(name, nodes, 4, status, loss, loss, loss, loss + 1e-4 * nodes)
    return Candidate(1, verdict, "mutation", (), frozenset(variables), fingerprint or name, loss)


def losses(candidates):
    return [each.weighted_loss for each in candidates]


def test_a_cell_keeps_its_best_and_other_variables_get_a_cell_of_their_own():
    island = Island.of([candidate(3, 1.0), candidate(3, 0.99), candidate(3, 1.01, "y")])
    assert losses(island.members) == [0.99, 1.01]


def test_a_size_has_a_bounded_number_of_cells():
    island = Island.of(candidate(3, 1 - n / 1000, name) for n, name in enumerate("abcdefgh"))
    assert len(island.members) == CELLS_PER_SIZE
    assert island.members[0].niche == {"h"}


def test_a_formula_far_behind_a_smaller_one_has_no_place():
    assert losses(Island.of([candidate(9, 2.0), candidate(3, 1.0), candidate(7, 3.0)]).members) == [
        1.0
    ]


def test_of_two_formulas_that_act_alike_the_shorter_stays():
    sizes = (5, 3, 7)
    island = Island.of(candidate(n, 1 - n * 1e-9, str(n), fingerprint="same") for n in sizes)
    assert [member.size for member in island.members] == [3]


def test_negative_losses_rank_and_a_penalized_formula_never_outranks_a_real_score():
    formulas = [candidate(1, -50.0, status="penalized"), candidate(3, -2.0), candidate(5, -3.0)]
    formulas += [candidate(7, -1.0)]
    assert losses(front_of(formulas, 0.0)) == [-2.0, -3.0]
    assert Population.from_seeds(formulas, 1, 0.0).best.weighted_loss == -3.0


def test_the_front_can_ask_each_node_to_pay_its_way():
    formulas = [candidate(3, 1.0), candidate(13, 0.95), candidate(15, 0.5)]
    assert losses(front_of(formulas, 0.01)) == [1.0, 0.5]


def test_a_neighbours_best_migrates():
    population = Population.from_seeds([candidate(3, 1.0)], 2, 0.0)
    population.islands[0].offer(candidate(5, 0.5))
    population.end_batch(1, MIGRATION_INTERVAL - 2)
    assert losses(population.islands[1].members) == [1.0]
    population.end_batch(1, MIGRATION_INTERVAL - 1)
    assert losses(population.islands[1].members) == [1.0, 0.5]


def test_a_stalled_island_starts_again_unless_it_leads():
    population = Population.from_seeds([candidate(3, 1.0)], 2, 0.0)
    population.islands[0].offer(candidate(5, 0.5))
    population.islands[1].offer(candidate(5, 0.7))
    for _ in range(PATIENCE + 1):
        population.end_batch(0, 0)
        population.end_batch(1, 0)
    assert [losses(island.members) for island in population.islands] == [[1.0, 0.5], [1.0]]


def test_of_about_equal_losses_the_one_with_no_handicap_wins():
    plain, odd = candidate(9, 1.02), replace(candidate(9, 1.0), handicap=0.05)
    assert Island.of([odd, plain]).members == front_of([odd, plain], 0.0) == [plain]
    assert front_of([odd, candidate(9, 1.06)], 0.0) == [odd]


def test_a_handicap_never_puts_a_larger_and_worse_formula_on_the_front():
    odd = replace(candidate(9, 1.0), handicap=0.05)
    assert front_of([odd, candidate(11, 1.02)], 0.0) == [odd]


def test_what_skipped_vetting_stays_off_the_front():
    seed = candidate(1, 2.0)
    assert front_of([seed, replace(candidate(3, 1.0), unvetted=True)], 0.0) == [seed]
