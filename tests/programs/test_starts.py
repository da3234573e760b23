"""Tasks with no start, a start that does not work, several starts, or a text for a start."""

import shutil
from pathlib import Path

import pytest

import evolve
from evolve.config.loading import load_config
from evolve.programs.scoring.judging import niche_of
from tests.support import PROGRAM, cli, cli_json, guess, proposed, run_with, write_task

DESCRIBED = {"program.description": "Guess the number."}
DRAFT = PROGRAM.replace("return 1.0", "raise NotImplementedError")


def whole(value):
    return f"Idea: from nothing\n```python\ndef answer():\n    return {value}\n```"


def test_a_missing_program_is_written_from_the_description_and_then_improved(server):
    server.script = [whole("1 / 0"), whole(2), whole(3)]
    run = run_with(server, 3, config=write_task(program=None), settings=DESCRIBED)
    first, repair, third = (request.text for request in server.requests)
    assert "Guess the number." in first
    assert "There is nothing to edit yet" in first
    assert "# The parent" not in first
    assert "Repair the parent" in repair
    assert "The best program is #3" in third
    assert run.best.score == -0.25
    assert Path("run/best_program.py").read_text() == run.best.program
    assert not Path("task/initial_program.py").exists()


@pytest.mark.slow
def test_a_start_that_does_not_work_is_shown_with_its_error_and_all_goes_on_from_there(server):
    server.script = [guess("return 2.0")]
    run = run_with(server, config=write_task(program=DRAFT), settings={"search.mutation": True})
    assert "does not work yet" in server.requests[0].text
    assert "NotImplementedError" in server.requests[0].text
    assert run.best.score >= -1.25
    tuned = evolve.resume("run", candidates=300, settings={"models": []})
    assert tuned.candidates == run.candidates + 300
    assert tuned.best.score > -0.1
    assert "-    raise NotImplementedError" in cli("export", "run", "--to", "diff").stdout
    for command in ("best", "show", "report"):
        cli(command, "run")


@pytest.mark.slow
def test_a_run_in_which_nothing_works_fails_and_can_be_looked_at_and_resumed(server):
    server.script = [guess("return 1 / 0"), guess("return 3")]
    with pytest.raises(evolve.RunError, match="No candidate works yet"):
        run_with(server, config=write_task(program=DRAFT))
    result = cli_json("best", "run")
    assert result["front"] == []
    assert result["best"]["score"] is None
    assert not Path("run/best_program.py").exists()
    assert "works yet" in cli("export", "run", "--to", "program", code=2).stderr
    assert "No program has a score" in cli("best", "run").stdout
    for command in ("show", "report"):
        cli(command, "run")
    assert evolve.resume("run", calls=1).best.score == -0.25


def test_without_a_model_a_start_must_work():
    with pytest.raises(evolve.InputError, match=r"(?s)NotImplementedError.*add --model"):
        evolve.run(write_task(program=DRAFT), candidates=1)


@pytest.mark.parametrize(
    ("evaluator", "message"),
    [("import no_such", "No module named"), ("1 / 0", "ZeroDivision"), ("x = 1", "no function")],
)
def test_a_broken_evaluator_costs_no_call_although_there_is_no_start(server, evaluator, message):
    with pytest.raises(evolve.InputError, match=message):
        run_with(server, config=write_task(evaluator, None), settings=DESCRIBED)
    assert server.requests == []


def test_a_syntax_error_costs_calls_only_where_a_model_may_mend_it(server):
    with pytest.raises(evolve.InputError, match="outside the blocks"):
        run_with(server, config=write_task(program=PROGRAM + "def broken(:\n"))
    assert server.requests == []
    server.script = [guess("return 3")]
    assert (
        run_with(server, config=write_task(program=PROGRAM.replace("1.0", "("))).best.score == -0.25
    )


@pytest.mark.slow
def test_a_task_with_no_program_can_be_checked_without_a_model():
    assert (
        "nothing to edit yet" in cli("check", write_task(program=None), "--describe", "Go.").stdout
    )


@pytest.mark.parametrize("config", ["", "[worker]\ntimeout = 9", 'seeds = ["initial_program.py"]'])
def test_a_config_in_a_tasks_folder_is_that_tasks_without_saying_so(config):
    assert load_config(write_task(config__toml=config)).program.file.endswith("initial_program.py")


def test_seeds_must_agree_on_having_markers():
    task = write_task(config__toml='seeds = ["bare.py"]', bare__py="def answer(): return 2.0")
    with pytest.raises(evolve.InputError, match="only one has EVOLVE-BLOCK markers"):
        evolve.run(task, candidates=1)


def test_a_model_that_is_told_nothing_of_the_task_gets_a_warning(server, caplog):
    server.script = [guess("return 2")] * 2
    run_with(server, config=write_task(), settings=DESCRIBED)
    assert "told nothing" not in caplog.text
    shutil.rmtree("run")
    run_with(server, config="task")
    assert "told nothing" in caplog.text


def test_further_seeds_compete_and_travel_with_the_run(caplog):
    Path("good.py").write_text(PROGRAM.replace("1.0", "3.0"))
    config = 'seeds = ["initial_program.py", "../good.py", "draft.py"]\n[program]'
    run = evolve.run(write_task(config__toml=config, draft__py=DRAFT), out="run", candidates=1)
    seeds = [record for record in run.formulas() if record.origin == "seed"]
    assert [seed.score for seed in seeds] == [-2.25, -0.25, None]
    assert run.best.score >= -0.25
    assert "draft.py gets no score" in caplog.text
    shutil.rmtree("task")
    Path("good.py").unlink()
    assert evolve.resume("run", candidates=1).candidates == 2


def test_a_seed_that_is_missing_is_named():
    with pytest.raises(evolve.InputError, match=r"Cannot read .*other\.py"):
        evolve.run(write_task(config__toml='seeds = ["other.py"]\n[program]'), candidates=1)


def test_a_text_is_asked_for_as_a_text_and_has_no_niche_by_its_first_words(server):
    evaluator = "def evaluate(path): return {'combined_score': open(path).read().count('step')}"
    task = write_task(evaluator, None, initial_program__txt="Answer the question.\n")
    server.script = ["Idea: steps\n```\nGo step by step.\n```"]
    run = run_with(server, config=task, settings=DESCRIBED)
    assert proposed(run)[0].score == 2
    for word in ("program", "imports", "packages", "MB"):
        assert word not in server.requests[0].text
    assert niche_of("import duties are due\nfrom Monday", ".md") == frozenset()
    assert niche_of("import duties", ".py") == {"duties"}
