"""Luck crowns no winner: noise is found and raced, and the final figure is fresh."""

import random
import shutil
from itertools import pairwise
from pathlib import Path

import pytest

import evolve
from evolve.population.candidate import Evaluation
from evolve.programs.noise.chance import draws_to_trust
from evolve.programs.noise.race import Race
from evolve.store import folders
from tests.programs.projects import numbered_cases, solver, write_solver
from tests.support import DATA, guess, proposed, run_with, write_task

LOGGED = {"sandbox.write": ["log.txt"], "workers": 1}


def counting(body):
    """Write a task whose evaluator has this body, with the program's `x` and its call's `number`.

    Its noise, `draw`, depends only on that number, so that the test always goes the same way.
    """
    return write_task(f"""\
import hashlib, runpy, statistics

def evaluate(path):
    x = runpy.run_path(path)["answer"]()
    with open({str(Path("log.txt").resolve())!r}, "a+") as log:
        print(x, file=log)
        log.seek(0)
        number = len(log.readlines())
    share = int(hashlib.md5(b"%d" % number).hexdigest(), 16) / 2**128
    draw = statistics.NormalDist().inv_cdf(share)
    {body}
""")


def evaluated():
    return [float(line) for line in Path("log.txt").read_text().split()]


def comparison():
    with folders.read_store(Path("run")) as store:
        return store.comparison()


def raced(gain, rng, false_wins=0.05):
    race = Race(2**0.5, 100.0, false_wins)
    while not race.is_over and len(race.gains) < 64:
        race.gains.append(rng.gauss(gain, 1) - rng.gauss(0, 1))
    return race


@pytest.mark.parametrize(
    ("gain", "least_wins", "most_wins", "most_rounds"),
    [(0, 0, 0.07, 25), (0.5, 0.65, 1, 40), (1, 0.95, 1, 20), (10, 1, 1, 3), (-3, 0, 0, 4)],
)
def test_a_race_tells_gains_from_luck_and_is_short_where_that_is_easy(
    gain, least_wins, most_wins, most_rounds
):
    rng = random.Random(0)
    races = [raced(gain, rng) for _ in range(400)]
    assert least_wins <= sum(race.is_won for race in races) / 400 <= most_wins
    assert sum(len(race.gains) for race in races) / 400 <= most_rounds


@pytest.mark.parametrize(
    ("score", "cases", "draws"),
    [(0, 0, 14), (100, 0, 14), (7 / 30, 0, 4), (2.63598, 0, 2), (1, 100, 3)],
)
def test_a_coarse_score_must_agree_more_often(score, cases, draws):
    assert draws_to_trust(Evaluation(3, "ok", {"score": score}), "score", cases) == draws


def test_a_task_without_noise_is_evaluated_twice_for_each_best_and_no_more(server):
    server.script = [guess(f"return {value}") for value in (2, 0, 3)]
    run_with(server, 3, config=counting("return {'combined_score': x}"), settings=LOGGED)
    assert evaluated() == [1, 1, 2, 2, 0, 3, 3]
    assert (comparison().gain.low, comparison().gain.high) == (2, 2)


@pytest.mark.slow
def test_a_lucky_first_score_does_not_win_and_the_model_is_told(server):
    task = counting("return {'combined_score': 1 + 0.05 * draw + (number == 9), 'x': x}")
    server.script = [guess("return 2"), guess("return 3")]
    run = run_with(server, 2, config=task, settings=LOGGED)
    lucky = proposed(run)[0]
    assert evaluated()[8] == 2
    assert lucky.score == pytest.approx(1, abs=0.1)
    assert run.best.origin == "seed"
    assert "no clear difference from its parent" in server.requests[1].text


@pytest.mark.slow
def test_the_final_figures_come_from_fresh_turns_of_winner_and_start(server):
    task = counting("return {'combined_score': x + 0.05 * draw, 'number': number}")
    server.script = [guess("return 1.5")]
    best = run_with(server, config=task, settings=LOGGED).best
    last = evaluated()[-80:]
    assert last[:4] == [1, 1.5, 1.5, 1]
    numbers = [len(evaluated()) - 79 + index for index, x in enumerate(last) if x == 1.5]
    assert best.metrics["number"] == sum(numbers) / 40
    assert best.score == best.metrics["combined_score"] == comparison().best_value
    gain = comparison().gain
    assert 0.45 < gain.low < 0.5 < gain.high < 0.55


@pytest.mark.slow
def test_tuning_claims_nothing_for_an_unused_number_and_gives_up():
    shutil.copytree(DATA / "programs" / "lucky-score", "task")
    evaluator = Path("task/evaluator.py")
    # The case's coin is made to follow a count, so that the test always goes the same way.
    count = f"log = open({str(Path('log.txt').resolve())!r}, 'a'); log.write('.'); log.flush()"
    evaluator.write_text(f"{evaluator.read_text()}\n{count}\nrandom.seed(log.tell())\n")
    run = evolve.run("task", out="run", candidates=400, settings=LOGGED)
    assert run.best.origin == "seed"
    assert run.best.score == pytest.approx(0.3, abs=0.2)
    assert run.candidates < 200
    assert comparison().gain.high == 0


@pytest.mark.slow
def test_tuning_keeps_a_gain_that_stands_out_from_the_noise():
    task = counting("return {'combined_score': -abs(x - 3) + 0.01 * draw}")
    assert evolve.run(task, out="run", candidates=25, settings=LOGGED).best.score > -1


@pytest.mark.slow
def test_with_test_cases_the_interval_is_that_among_them(server):
    task = write_solver(beside=numbered_cases([1, 2, 3], "test"), test_cases="test/*.in")
    server.script = [solver("echo $((2 * n))")]
    assert run_with(server, config=task).best.test_score == 4
    gain = comparison().gain
    assert (gain.value, gain.high) == (2, pytest.approx(2 + 4.3027 / 3**0.5, abs=1e-3))


@pytest.mark.slow
def test_timed_programs_take_turns(server):
    log = Path("log.txt").resolve()
    command = f"echo in >> {log}; sh solve.sh < {{case}}; sleep 0.05; echo out >> {log}"
    task = write_solver([1, 2, 3], command=command, objectives=["min seconds"], max_repeats=2)
    server.respond = lambda request: solver(f"echo {request.number}")
    run_with(server, 4, config=task, settings=LOGGED | {"workers": 2, "llm.concurrency": 4})
    assert all(before != after for before, after in pairwise(log.read_text().split()))


@pytest.mark.slow
def test_a_race_builds_each_program_only_once(server):
    log = Path("log.txt").resolve()
    noisy = f"echo run >> {log}; echo $(sh solve.sh < {{case}}).$(wc -l < {log})"
    server.script = [solver("echo 20")]
    task = write_solver([1], build=f"echo built >> {log}", command=noisy)
    assert run_with(server, config=task, settings=LOGGED).best.repeats == 40
    assert log.read_text().count("built") <= 3


def test_a_command_cannot_print_its_own_time_if_the_start_did_not(server):
    server.script = [solver("""echo '{"cpu_seconds": -1}'""")]
    task = write_solver([1], objectives=["min cpu_seconds"], max_repeats=2)
    assert proposed(run_with(server, config=task))[0].score > 0


@pytest.mark.slow
def test_an_evaluator_that_fails_now_and_then_loses_no_reply(server):
    task = counting("assert number % 5, 'the server is busy'; return {'combined_score': x}")
    server.respond = lambda request: guess(f"return {request.number + 2}")
    run = run_with(server, 20, config=task, settings=LOGGED)
    assert {each.status for each in proposed(run)} == {"ok"}
    assert not any("Repair" in request.text for request in server.requests)


@pytest.mark.slow
def test_failures_that_last_are_not_tried_again_for_long(server):
    task = counting("assert x < 5, f'{x} is too large'; return {'combined_score': x}")
    server.script = [guess(f"return {value}") for value in range(5, 11)]
    run_with(server, 6, config=task, settings=LOGGED)
    assert evaluated()[2:] == [5, 5, 6, 6, 7, 7, 8, 9, 10]


@pytest.mark.slow
def test_a_program_that_fails_every_other_time_is_rejected(server):
    task = counting("assert x == 1 or number % 2 == 0; return {'combined_score': x}")
    server.script = [guess("return 2")]
    run = run_with(server, config=task, settings=LOGGED)
    assert proposed(run)[0].error.endswith("it failed 8 of 16 tries")
    assert run.best.origin == "seed"
