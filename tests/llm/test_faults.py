"""Every way in which a server lets a run down."""

import threading
import time
from pathlib import Path

import pytest

import evolve
from evolve.results.reading import read_run
from tests.model_server import completion, error, hang_up, raw, trickle
from tests.support import (
    cli,
    free_port,
    kill_and_outlive,
    query,
    run_with,
    started,
    wait_for,
    write_problem,
)

PASSING = {
    "429": error(429, "slow down"),
    "500": error(500, "oops"),
    "slow upstream": error(500, "the request took too long"),
    "529": error(529, "overloaded"),
    "gateway page": raw(502, "<html>Bad Gateway</html>"),
    "dropped connection": hang_up,
    "error in a 200": raw(200, {"error": {"code": 502, "message": "upstream"}}),
    "page in a 200": raw(200, "<html>Sign in</html>"),
    "cut-off JSON": raw(200, '{"choices": [{"message": {"cont'),
    "no choices": raw(200, {"choices": None}),
    "endless trickle": trickle,
}


@pytest.mark.parametrize("fault", PASSING)
def test_a_passing_fault_is_retried_and_is_no_call(server, fault):
    server.script = [PASSING[fault]]
    run = run_with(server, settings={"llm.timeout": 2})
    assert len(server.requests) == 2
    assert run.calls == 1
    assert run.best.origin == "openai/m"


@pytest.mark.slow
def test_retry_after_is_honoured_while_evaluation_goes_on(server):
    server.script = [error(429, "wait", {"Retry-After": "50", "retry-after-ms": "2000"})]
    run = run_with(server, settings={"search.mutation": True, "search.polish": 0})
    assert 2 <= server.requests[1].time - server.requests[0].time < 40
    assert any(record.origin == "mutation" and record.seconds < 2 for record in run.formulas())


FATAL = {
    "key": (error(401, "Incorrect API key"), "--api-key-env"),
    "key in a list": (raw(400, [{"error": {"message": "API key not valid"}}]), "--api-key-env"),
    "model": (error(404, "model 'm' not found"), "model's name"),
    "path": (raw(200, {"error": "Unexpected endpoint or method."}), "/v1"),
    "quota": (error(429, "over quota", type="insufficient_quota"), "no credit"),
    "credit": (error(402, "pay up"), "no credit"),
    "credit in a 200": (raw(200, {"error": {"code": 402, "message": "pay up"}}), "no credit"),
    "a wait of hours": (error(429, "daily limit", {"Retry-After": "9000"}), "wait of 9000 s"),
}


@pytest.mark.parametrize("fault", FATAL)
def test_a_lasting_fault_stops_the_run_with_no_retry(server, fault):
    response, advice = FATAL[fault]
    server.script = [response]
    with pytest.raises(evolve.RunError, match=advice):
        run_with(server, settings={"search.mutation": True})
    assert len(server.requests) == 1
    assert evolve.open_run("run").state == "failed"


@pytest.mark.slow
def test_an_unreachable_server_is_exit_1_and_the_run_can_go_on_elsewhere(server):
    flags = ["--model", "ollama/m", "--base-url", f"http://127.0.0.1:{free_port()}/v1"]
    done = cli("run", write_problem(), "--calls", 2, "--out", "run", *flags, code=1)
    assert "cannot connect" in done.stderr
    assert "evolve resume run" in done.stderr
    cli("resume", "--base-url", server.url, "run")
    assert evolve.open_run("run").state == "finished"
    assert evolve.open_run("run").calls == 2


@pytest.mark.parametrize("response", [error(401, "no"), error(503, "down")], ids=["key", "outage"])
def test_in_an_ensemble_the_other_models_go_on(server, response):
    server.respond = lambda request: response if request.body["model"] == "bad" else "x*y"
    models = [{"name": f"ollama/{name}", "base_url": server.url} for name in ("bad", "good")]
    run = run_with(server, calls=30, settings={"models": models, "llm.concurrency": 20})
    assert run.state == "finished"
    assert run.calls == 30
    assert any(request.body["model"] == "bad" for request in server.requests)


@pytest.mark.slow
def test_a_long_outage_stops_the_run_without_spinning(server):
    server.script = ["x*y"]
    server.respond = lambda request: error(503, "down")
    with pytest.raises(evolve.RunError, match=r"down\nIt has failed for .*llm\.outage"):
        run_with(server, calls=5, settings={"llm.outage": 1.5})
    assert len(server.requests) < 9
    server.respond = lambda request: "x*y"
    assert evolve.resume("run").calls == 5


@pytest.mark.slow
def test_a_run_whose_model_never_answered_is_no_success(server):
    server.respond = lambda request: error(503, "down")
    with pytest.raises(evolve.RunError, match=r"before any call was answered.\n.*down"):
        run_with(server, calls=None, time=1, settings={"search.mutation": True})
    with pytest.raises(evolve.RunError, match="before any call was answered"):
        evolve.resume("run")


@pytest.mark.parametrize(
    ("response", "advice"),
    [
        (completion("Sorry."), "evolve show"),
        (completion(None, "length"), "max_tokens"),
        (completion("x" * 1_100_000), "1 MB"),
        (error(400, "blocked", code="content_filter"), "no usable formula"),
    ],
    ids=["prose", "thinking", "huge", "filtered"],
)
def test_many_replies_with_no_formula_stop_the_run(server, response, advice):
    server.respond = lambda request: response
    with pytest.raises(evolve.RunError, match=advice):
        run_with(server, calls=50, settings={"llm.max_empty_replies": 3})
    assert len(server.requests) == len(query("run", "SELECT * FROM calls")) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "refusal",
    [
        error(400, "request exceeds the available size", type="exceed_context_size_error"),
        error(400, "prompt is too long: 9000 tokens"),
        raw(400, {"detail": "The prompt has 1400 tokens, but the model takes at most 1024"}),
    ],
    ids=["llama.cpp", "anthropic", "transformers"],
)
def test_a_prompt_that_is_too_long_is_shortened_and_sent_again(server, refusal):
    server.respond = lambda request: refusal if len(request.text) > 2500 else "X13"
    assert run_with(server, calls=2, config="radar").calls == 2
    lengths = [len(request.text) for request in server.requests]
    assert lengths[0] > 2500 > lengths[-2]
    assert len(set(lengths[:-1])) == len(lengths[:-1])


@pytest.mark.slow
def test_a_reply_that_is_out_when_time_ends_is_still_used(server):
    server.respond = lambda request: time.sleep(1.5) or "x*y + 2*x"
    assert run_with(server, calls=None, time=0.5).best.origin == "openai/m"


@pytest.mark.slow
def test_after_kill_9_a_saved_reply_is_judged_and_not_asked_for_again(server):
    config = write_problem(f"""
        import os, time
        while "y" in str(formula) and not os.path.exists({str(Path("go").absolute())!r}):
            time.sleep(0.05)
        return error_of(formula)
    """)
    flags = ["--model", "openai/m", "--base-url", server.url, "--llm-only"]
    with started("run", config, "--calls", 1, "--out", "run", *flags) as process:
        wait_for(lambda: query("run", "SELECT * FROM calls"))
        kill_and_outlive(process)
    Path("go").touch()
    assert evolve.resume("run").best.origin == "openai/m"
    assert len(server.requests) == 1


@pytest.mark.slow
def test_a_call_lost_to_a_kill_still_counts_against_max_cost(server):
    released = threading.Event()
    server.script = [lambda connection: released.wait(60)]
    model = '[[models]]\nname = "ollama/m"\ninput_price = 0\noutput_price = 100\nmax_tokens = 100'
    flags = [
        "--base-url",
        server.url,
        "--llm-only",
        "--set",
        "llm.concurrency=1",
        "--max-cost",
        0.035,
    ]
    with started("run", write_problem(config=model), "--out", "run", *flags) as process:
        wait_for(lambda: server.requests)
        kill_and_outlive(process)
    released.set()
    evolve.resume("run")
    assert len(server.requests) == 3
    assert read_run("run").progress.calls == 2


def test_a_limit_on_tokens_that_is_too_high_is_halved_and_the_prompt_stays_whole(server):
    refusal = error(400, "'max_tokens' is too large; the maximum context length is 3000")
    server.respond = lambda request: refusal if request.body["max_tokens"] > 2000 else "x*y"
    run_with(server, model={"name": "lmstudio/m"})
    assert [request.body["max_tokens"] for request in server.requests] == [16000, 8000, 4000, 2000]
    assert server.requests[0].text == server.requests[-1].text


@pytest.mark.slow
def test_retry_after_holds_although_another_call_succeeds(server):
    server.script = [error(429, "wait", {"Retry-After": "2"})]
    server.respond = lambda request: time.sleep(0.5) or "x*y"
    run_with(server, calls=3, settings={"llm.concurrency": 2})
    assert server.requests[2].time - server.requests[0].time >= 2


def test_a_budget_spent_on_nothing_but_thinking_is_no_success(server):
    server.respond = lambda request: completion(None, "length")
    with pytest.raises(evolve.RunError, match="max_tokens"):
        run_with(server, calls=10)


@pytest.mark.slow
def test_a_reply_that_was_lost_counts_against_max_cost_and_a_refusal_does_not(server):
    server.script = [hang_up, error(503, "busy")]
    model = {"input_price": 0, "output_price": 100, "max_tokens": 100}
    assert run_with(server, calls=None, max_cost=0.035, model=model).calls == 2


@pytest.mark.parametrize(
    ("usage", "message"), [({}, "reports no cost"), ({"cost": 0}, "never reached")]
)
def test_a_cap_on_cost_that_cannot_end_the_run_stops_it(server, usage, message):
    server.respond = lambda request: completion("x*y", **usage)
    with pytest.raises(evolve.RunError, match=message):
        run_with(server, calls=None, max_cost=1, model={"name": "openrouter/m"})
    assert len(server.requests) == 1
