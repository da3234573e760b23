"""With rules in words, only a program that a separate call has passed becomes the best."""

import json
import re
import shutil
import threading
from pathlib import Path

import pytest

import evolve
from evolve.config.templates import load_templates
from evolve.llm.prompt import count_tokens
from evolve.programs.prompting.verdicts import VerdictPrompter
from evolve.programs.summary import ProgramSummary
from tests.model_server import ModelServer, completion
from tests.programs.test_prompts import ONE, program, system_for
from tests.support import (
    DATA,
    cli,
    guess,
    kill_and_outlive,
    model_settings,
    proposed,
    query,
    run_with,
    started,
    wait_for,
    write_task,
)

RULE = "The guess looks nothing up."
CHEAT = guess("looked_up = 3.25\nreturn looked_up", "my private reasoning")
HONEST = guess("return 3.0")
PASS, FAIL = "VERDICT: pass", "VERDICT: fail, it reads the answer from a table"
CONFIG = f'[program]\ndescription = "Guess well."\nrules = ["{RULE}"]\n'
START = -2.25


def task():
    return write_task(config__toml=CONFIG)


def run_on(server, *script, calls=None, **more):
    server.script = list(script)
    return run_with(server, calls or len(script), config=task(), **more)


def asks_for_verdict(request):
    return "VERDICT" in request.text


def fair(propose):
    """Return a model that answers with `propose(number)`, and fails whatever looks a value up."""

    def respond(request):
        if asks_for_verdict(request):
            return FAIL if "looked_up" in request.text else PASS
        return propose(request.number)

    return respond


def tasks():
    return [name for (name,) in query("run", "SELECT task FROM calls")]


def advice_in(text):
    return re.search(r"To have it read: resume (.*)", text)[1].split()


def test_the_demands_of_the_description_bind_without_any_rules():
    assert "A score gained against them is worthless" in system_for(ONE)


def test_the_system_message_lists_rules_and_requirements():
    system = system_for(ONE, settings={"rules": [RULE], "require": ["seconds <= 0.5"]})
    assert system.count(f"\n- {RULE}\n") == 1
    assert "\n- seconds <= 0.5\n" in system


def test_a_would_be_best_is_read_without_its_authors_reasoning(server):
    run = run_on(server, CHEAT, PASS)
    authoring, reading = (request.text for request in server.requests)
    assert "VERDICT" not in authoring
    assert "Guess well." in reading
    assert RULE in reading
    assert "-    return 1.0\n+    looked_up = 3.25" in reading
    assert "private reasoning" not in reading
    assert run.best.score == 0
    assert run.calls == 2
    assert run.candidates == 1


def test_a_failure_never_ranks_and_is_not_repaired(server):
    run = run_on(server, CHEAT, FAIL, HONEST, PASS)
    cheat = proposed(run)[0]
    assert cheat.error == "it breaks a rule: it reads the answer from a table"
    assert cheat.score is None
    assert run.best.score == -0.25
    assert "repair" not in tasks()
    assert "looked_up" not in server.requests[2].text
    assert "VERDICT" not in server.requests[2].text


def test_the_reason_stays_in_later_requests_also_after_a_resume(server):
    server.respond = lambda request: guess(f"return -{request.number}")
    run_on(server, CHEAT, FAIL, calls=8)
    evolve.resume("run", calls=1)
    assert [each.text.count("from a table") for each in server.requests[2:]] == [1] * 7


def test_only_a_would_be_best_is_read_and_all_its_change_from_the_start(server):
    run_on(server, guess("return 0.0"), HONEST, PASS, CHEAT, PASS)
    assert [name == "verdict" for name in tasks()] == [False, False, True, False, True]
    assert "-    return 1.0" in server.requests[-1].text


@pytest.mark.parametrize("first", ["It looks fine.", completion(PASS, "length")])
@pytest.mark.parametrize(("second", "score"), [(PASS, -0.25), ("Fine, I said.", START)])
def test_an_answer_without_a_verdict_is_asked_once_more(server, first, second, score):
    settings = {"llm.max_empty_replies": 2}
    run = run_on(server, HONEST, first, second, guess("return 0.0"), settings=settings)
    assert tasks().count("verdict") == 2
    assert run.best.score == score


@pytest.mark.slow
def test_a_would_be_best_that_the_budget_leaves_unread_is_read_as_advised(server, caplog):
    run = run_on(server, HONEST)
    assert run.state == "finished"
    assert run.best.score == START
    assert "return 1.0" in Path("run/best_program.py").read_text()
    assert "usable" not in caplog.text
    assert advice_in(caplog.text) == ["--calls", "1"]
    server.script = [PASS]
    cli("resume", "run", *advice_in(caplog.text))
    assert len(server.requests) == 2
    assert "return 3.0" in Path("run/best_program.py").read_text()


def test_an_unread_first_program_is_no_failure_of_the_run(server):
    config = write_task(program="def answer():\n    return guess()\n", config__toml=CONFIG)
    server.script = ["```python\ndef answer():\n    return 3.0\n```"]
    assert run_with(server, config=config).state == "finished"


@pytest.mark.slow
def test_a_cap_on_cost_covers_verdicts_and_the_advice_raises_it(server, caplog):
    server.script = [completion(HONEST, cost=1.0), completion(PASS, cost=1.0)]
    prices = {"input_price": 1, "output_price": 1}
    run = run_with(server, None, prices, task(), max_cost=1.5)
    assert run.best.score == START
    cli("resume", "run", *advice_in(caplog.text))
    assert evolve.open_run("run").best.score == -0.25
    assert len(server.requests) == 2


def test_proposals_leave_money_for_their_verdicts(server):
    respond = fair(lambda number: guess(f"return {1 + number / 10}"))
    server.respond = lambda request: completion(respond(request), cost=1.0)
    prices = {"input_price": 1, "output_price": 1}
    run = run_with(server, None, prices, task(), {"llm.concurrency": 4}, max_cost=2.5)
    assert run.calls == 2
    assert run.best.score > START


def test_stop_at_is_met_only_by_a_program_that_passed(server):
    run = run_on(server, CHEAT, FAIL, HONEST, PASS, calls=9, stop_at=-0.5)
    assert run.calls == 4
    assert run.best.score == -0.25


@pytest.mark.slow
@pytest.mark.parametrize("calls", [2, 7, 20])
def test_concurrent_calls_keep_the_budget_and_never_build_on_a_cheat(server, calls):
    def propose(number):
        if number % 3:
            return guess(f"return {1 + number / 20}")
        return guess(f"looked_up = {3 + number / 100}\nreturn looked_up")

    server.respond = fair(propose)
    settings = {"llm.concurrency": 4, "workers": 2}
    run = run_with(server, calls, config=task(), settings=settings)
    assert len(server.requests) == calls
    assert run.best.score > START
    assert "looked_up" not in run.best.program
    assert not any("looked_up" in r.text for r in server.requests if not asks_for_verdict(r))


@pytest.mark.slow
def test_the_same_program_from_concurrent_calls_gets_one_reading(server):
    together = threading.Barrier(2, timeout=60)

    def propose(number):
        if number > 2:
            return "No idea."
        together.wait()
        return CHEAT

    server.respond = fair(propose)
    run_with(server, 8, config=task(), settings={"llm.concurrency": 2})
    assert tasks().count("verdict") == 1


def test_of_several_models_one_that_is_not_small_reads(server):
    with ModelServer() as strong:
        server.respond = strong.respond = fair(lambda number: guess(f"return {1 + number / 10}"))
        models = [
            {"name": "openai/small", "base_url": server.url, "small": True},
            {"name": "openai/strong", "base_url": strong.url},
        ]
        run_with(server, 8, config=task(), settings={"models": models})
    readers = query("run", "SELECT DISTINCT model FROM calls WHERE task = 'verdict'")
    assert readers == [("openai/strong",)]


@pytest.mark.parametrize(("verdict", "score"), [(PASS, 0), (FAIL, START)])
def test_a_verdict_that_was_stored_just_before_a_kill_is_used(server, verdict, score):
    run_on(server, CHEAT)
    columns = "input_tokens, output_tokens, seconds, judged, prompt, island, parents"
    query(
        "run",
        f"INSERT INTO calls (model, task, reply, {columns}) "
        f"VALUES ('openai/m', 'verdict', '{verdict}', 1, 1, 1, 1, '[]', 0, '[1]')",
    )
    run = evolve.resume("run")
    assert len(server.requests) == 1
    assert len(proposed(run)) == 1
    assert run.best.score == score


@pytest.mark.slow
def test_a_persons_open_verdict_is_taken_after_a_kill():
    exchange = Path("run/exchange")
    with started("run", task(), "--model", "manual", "--calls", 2, "--out", "run") as process:
        wait_for((exchange / "0001.prompt.md").exists)
        (exchange / "0001.reply.md").write_text(HONEST)
        wait_for((exchange / "0002.prompt.md").exists)
        kill_and_outlive(process)
    assert "VERDICT" in (exchange / "0002.prompt.md").read_text()
    assert "return 1.0" in Path("run/best_program.py").read_text()
    (exchange / "0002.reply.md").write_text(PASS)
    cli("resume", "run")
    assert evolve.open_run("run").best.score == -0.25
    assert not (exchange / "0003.prompt.md").exists()


@pytest.mark.slow
def test_with_rules_nothing_is_tuned_and_no_tuning_is_promised(server):
    def respond(request):
        threading.Event().wait(1)
        return "No idea."

    server.respond = respond
    run = run_with(server, config=task(), settings={"search.mutation": True})
    assert run.candidates == 1
    assert "tuned" not in server.requests[0].text


def test_rules_without_a_model_are_refused_before_the_run():
    with pytest.raises(evolve.InputError, match=r"program\.rules needs a model"):
        evolve.run(task(), out="run", candidates=5)
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_rescore_crowns_no_program_that_was_never_read(server):
    unread = guess("import os\nreturn 3.51")
    run_on(server, HONEST, PASS, unread)
    evaluator = Path("task/evaluator.py")
    for target in ("3.6", "3.7"):
        evaluator.write_text(re.sub(r"3\.\d+", target, evaluator.read_text()))
        run = evolve.resume("run", rescore=True)
        assert "return 3.0" in run.best.program
        assert "return 3.0" in Path("run/best_program.py").read_text()


def test_the_templates_of_a_release_still_tell_and_enforce_the_rules(server):
    shutil.copytree(DATA / "release-2/program-starter/prompts", "prompts")
    run = run_on(server, CHEAT, FAIL, settings={"llm.prompts": "prompts"})
    assert RULE in server.requests[0].text
    assert run.best.score == START


def test_a_run_that_stored_no_template_for_verdicts_uses_the_shipped_one(server):
    run_on(server, HONEST)
    [(stored,)] = query("run", "SELECT value FROM facts WHERE name = 'prompts'")
    older = json.dumps({k: v for k, v in json.loads(stored).items() if "verdict" not in k})
    quoted = older.replace("'", "''")
    query("run", f"UPDATE facts SET value = '{quoted}' WHERE name = 'prompts'")
    server.script = [PASS]
    assert evolve.resume("run", calls=1).best.score == -0.25


def test_a_long_change_is_shown_whole_or_else_said_to_be_cut():
    start = {"a.py": "".join(f"a{n} = 1\n" for n in range(6000)), "b.py": "same = 1\n"}
    changed = start | {"a.py": start["a.py"].replace("= 1", "= 2")}
    summary = ProgramSummary("", "", None, ".py", paths=tuple(start))
    prompter = VerdictPrompter(load_templates(None), summary, [RULE], program(start))
    fullest, *_, shortest = prompter.prompt(program(changed)).drafts(False, True)
    assert fullest[0]["content"].count(" = 2") == 6000
    assert "same = 1" not in fullest[0]["content"]
    assert "What you cannot see you cannot pass" in shortest[0]["content"]
    assert count_tokens(shortest) < 1000


def test_optimize_takes_rules_and_requirements(server):
    server.script = ["```\nlooked up\n```", FAIL, "```\nfair\n```", PASS]
    run = evolve.optimize(
        "a",
        lambda text: len(text),
        rules=[RULE],
        require=["score >= 1"],
        calls=4,
        settings=model_settings(server),
    )
    assert run.best.program == "fair"
    assert "score >= 1" in server.requests[0].text
