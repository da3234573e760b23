"""Answers that mean more than their status, each as its provider documents it."""

import ssl
import subprocess
import threading
import time

import pytest

import evolve
from evolve.config.schema import Config
from evolve.llm.http import HttpTransport
from evolve.llm.providers import endpoint_for
from evolve.results.reading import read_run
from tests.model_server import ModelServer, completion, error, raw
from tests.support import run_with


def test_with_ones_own_key_behind_openrouter_the_upstream_cost_counts(server):
    usage = {"cost": 0.005, "is_byok": True, "cost_details": {"upstream_inference_cost": 0.1}}
    server.respond = lambda request: completion("x*y", **usage)
    run_with(server, calls=None, max_cost=0.5, model={"name": "openrouter/m"})
    assert read_run("run").progress.cost == pytest.approx(0.105 * len(server.requests))
    assert len(server.requests) == 3


def test_without_ones_own_key_the_upstream_cost_is_part_of_the_cost(server):
    usage = {"cost": 0.1, "is_byok": False, "cost_details": {"upstream_inference_cost": 0.09}}
    server.script = [completion("x*y", **usage)]
    run_with(server, model={"name": "openrouter/m"})
    assert read_run("run").progress.cost == 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "refusal",
    [
        error(
            402, "wait", {"Retry-After": "0.2"}, metadata={"reason": "in_flight_budget_exhausted"}
        ),
        error(500, "Context size has been exceeded."),
    ],
    ids=["openrouter", "llama.cpp"],
)
def test_an_overloaded_server_gets_fewer_calls_at_once_and_whole_prompts(server, refusal):
    slots = threading.Semaphore(2)

    def respond(request):
        if not slots.acquire(blocking=False):
            return refusal
        time.sleep(0.1)
        slots.release()
        return "x*y"

    server.respond = respond
    assert run_with(server, calls=24, settings={"llm.concurrency": 8}).calls == 24
    assert 24 < len(server.requests) < 24 + 12
    assert all("Find the law." in request.text for request in server.requests)


@pytest.mark.slow
def test_a_prompt_that_fills_the_context_by_itself_is_shortened(server):
    refusal = error(500, "Context size has been exceeded.")
    server.respond = lambda request: refusal if len(request.text) > 3000 else "X13"
    assert run_with(server, config="radar").calls == 1


def test_one_flagged_prompt_does_not_end_the_run(server):
    server.script = [error(400, "Invalid prompt: flagged", code="invalid_prompt")]
    assert run_with(server, calls=2).best.origin == "openai/m"


def thinker(tokens, cut_off):
    def respond(request):
        limit = request.body.get("max_tokens") or request.body["max_completion_tokens"]
        return completion("x*y", completion_tokens=tokens) if limit > tokens else cut_off

    return respond


@pytest.mark.parametrize(
    ("name", "tokens", "cut_off"),
    [
        ("openai/m", 25_000, None),
        ("openai/m", 40_000, error(400, "max_tokens or model output limit was reached")),
        ("ollama/m", 6000, completion(None, "length")),
        ("llamacpp/m-4b", 3000, completion("<think>Let me see", "length")),
    ],
    ids=["by default", "400", "ollama", "small"],
)
def test_the_limit_on_a_reply_suits_a_model_that_thinks_and_is_kept_on_resume(
    server, name, tokens, cut_off
):
    server.respond = thinker(tokens, cut_off)
    assert run_with(server, calls=2 if cut_off else 1, model={"name": name}).best.origin == name
    evolve.resume("run", calls=1)
    assert read_run("run").progress.models[name].valid == 2


@pytest.mark.parametrize("model", [{"max_tokens": 500}, {"name": "llamacpp/m"}], ids=str)
def test_a_limit_that_the_user_set_or_that_a_small_model_rambles_past_stays(server, model):
    server.respond = lambda request: completion("x*y\nx + y +", "length")
    run_with(server, calls=2, model=model)
    first, second = ({**request.body, "messages": None} for request in server.requests)
    assert first == second


def test_a_model_that_is_on_the_responses_api_only_is_asked_there(server):
    message = {"type": "message", "content": [{"type": "output_text", "text": "x*y"}]}
    thought = {"type": "reasoning", "content": [{"text": "x - y"}]}
    usage = {"input_tokens": 7, "output_tokens": 9}
    answer = raw(200, {"error": None, "output": [thought, message], "usage": usage})
    refusal = error(404, "This model is only supported in v1/responses and not in v1/chat.")
    server.respond = lambda request: answer if request.path == "/v1/responses" else refusal
    assert run_with(server, model={"reasoning_effort": "low"}).best.proposal == "x*y"
    body = server.requests[-1].body
    assert body.keys() == {"model", "input", "max_output_tokens", "reasoning", "store"}
    assert read_run("run").progress.models["openai/m"].output_tokens == 9


def quota(id, delay):
    details = [{"violations": [{"quotaId": id}]}, {"retryDelay": delay}]
    return raw(429, [{"error": {"code": 429, "message": "over quota", "details": details}}])


@pytest.mark.parametrize(
    ("delay", "when"), [("34s", "within 24 hours"), ("18000s", "in 5.0 hours")]
)
def test_a_daily_quota_stops_the_run_and_says_when_to_resume(server, delay, when):
    server.script = [quota("GenerateRequestsPerDayPerProjectPerModel-FreeTier", delay)]
    with pytest.raises(evolve.RunError, match=f"day's quota.*{when}"):
        run_with(server)
    assert len(server.requests) == 1


@pytest.mark.slow
def test_a_quota_by_the_minute_is_waited_for_as_its_body_asks(server):
    server.script = [quota("GenerateRequestsPerMinute", "1.5s")]
    run_with(server)
    assert server.requests[1].time - server.requests[0].time >= 1.5


def assert_nothing_was_billed(server, **model):
    with pytest.raises(evolve.RunError, match="never reached the provider"):
        run_with(server, max_cost=9, model={"input_price": 1, "output_price": 1, **model})
    assert read_run("run").progress.unsettled_cost == 0


def test_a_proxys_refusal_costs_nothing(server):
    server.script = [raw(407, "Proxy Authentication Required")]
    assert_nothing_was_billed(server)


def test_a_certificate_that_is_not_trusted_costs_nothing():
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout k.pem -out c.pem"
    subprocess.run(make.split(), check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("c.pem", "k.pem")
    server = ModelServer()
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with server:
        assert_nothing_was_billed(server, base_url=server.url.replace("http", "https"))


def test_a_wrong_file_of_certificates_is_named(monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", "missing.pem")
    # Only the client is built, and nothing is sent.
    settings = Config(models=[{"name": "vllm/m", "base_url": "https://server.invalid"}]).models[0]
    with pytest.raises(evolve.InputError, match="SSL_CERT_FILE"):
        HttpTransport(endpoint_for(settings), 1)


def test_anthropic_gets_an_effort_as_its_own_field(server):
    model = {"name": "anthropic/m", "reasoning_effort": "low", "temperature": 0.5}
    run_with(server, model=model)
    body = server.requests[0].body
    assert body.keys() == {"model", "messages", "max_tokens", "thinking"}
    assert 1024 <= body["thinking"]["budget_tokens"] < body["max_tokens"]


def test_an_unknown_name_lists_the_servers_models_with_the_nearest_first(server):
    server.script = [error(404, "The model `mini-5` does not exist", code="model_not_found")]
    server.models = raw(200, {"data": [{"id": "embedder"}, {"id": "models/mini-6"}]})
    with pytest.raises(evolve.RunError, match="offers mini-6, embedder"):
        run_with(server, model={"name": "openai/mini-5"})
