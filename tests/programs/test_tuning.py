"""Tuning a program's numbers."""

import pytest

import evolve
from evolve.programs.tuning import Literals
from tests.support import PROGRAM, front_of, guess, query, run_with, wait_for, write_task


def test_only_floats_in_blocks_are_tuned_and_the_rest_keeps_its_spelling():
    block = 'é = [1, 0x1e5, 2j, "3.5", 1_0.5, -.5, 1e-9, 4. - 1.5]  # 7.5\n'
    text = f"a = 9.5\n# EVOLVE-BLOCK-START\n{block}# EVOLVE-BLOCK-END\nb = 8.5\n"
    literals = Literals.of(text)
    assert literals.numbers == (10.5, -0.5, 1e-9, 4.0, 1.5)
    assert literals.text_with(literals.numbers) == text
    assert "1_0.5, 0.25, 1e-9" in literals.text_with((10.5, 0.25, 1e-9, 4.0, 1.5))


@pytest.mark.parametrize(("text", "value"), [("2.0**2", 9), ("-2.0**2", -9), ("1 - 2.0", 4)])
def test_a_number_that_turns_negative_means_what_it_says(text, value):
    assert eval(Literals.of(text).text_with((-3.0,))) == value


@pytest.mark.slow
def test_tuning_alone_is_a_search_that_does_not_depend_on_the_workers():
    task = write_task()
    one, two = (evolve.run(task, candidates=150, settings={"workers": n}) for n in (1, 2))
    assert one.best.origin == "tuning"
    assert one.candidates == 150
    assert front_of(one) == front_of(two)
    assert one.best.score > -0.05


@pytest.mark.slow
def test_idle_workers_tune_a_models_program_while_a_call_is_out(server):
    def slow(request):
        wait_for(
            lambda: query("run", "SELECT id FROM candidates WHERE origin = 'tuning' AND idea > ''")
        )
        return guess("return 0")

    server.script, server.respond = [guess("x = 3.0\nreturn x", "three")], slow
    run = run_with(
        server,
        calls=2,
        config=write_task(program=PROGRAM.replace("1.0", "1")),
        settings={"search.mutation": True},
    )
    assert run.best.origin == "tuning"
    assert run.best.idea == "three"
    assert run.best.score > -0.25


def test_with_no_model_and_no_number_the_run_is_refused():
    with pytest.raises(evolve.InputError, match="--model"):
        evolve.run(write_task(program=PROGRAM.replace("1.0", "1")))
