"""Requests, keys and prompts, against a server on loopback."""

import itertools
import logging
import threading
from pathlib import Path

import pytest

import evolve
from evolve.llm.providers import PROVIDERS, endpoint_for
from evolve.llm.settings import ModelSettings
from evolve.results.reading import read_lineage, read_run
from evolve_evaluator.errors import InputError
from tests.model_server import ModelServer, completion, error, raw
from tests.support import cli, cli_json, model_settings, query, run_with, write_problem

KEY = "sk-test-0123456789abcdef"


@pytest.mark.slow
def test_the_scores_and_errors_of_one_reply_appear_in_a_later_request(server):
    server.script = ["X13**0.7  # follow the benefit\nX9 + X99\nln(X9 - X10)", "I cannot say."]
    server.respond = lambda request: "X17**0.4"
    flags = ["--model", "openai/m", "--base-url", server.url, "--set", "llm.concurrency=1"]
    flags += ["--set", "search.vetting=false"]
    result = cli_json("run", "--llm-only", "--calls", 3, "--out", "run", *flags)
    assert result["calls"] == 3
    assert result["best"]["origin"] == "openai/m"

    first, _, last = (request.text for request in server.requests)
    for expected in ("expert in radar resource management", "F(p) = ", "X20: ", "tanh"):
        assert expected in first
    assert "0.495" not in first
    best = result["best"]
    assert f"Best: {best['formula']}  #{best['id']}: 3 nodes" in last
    assert (
        f"L1 {100 * best['train_loss']:.2f}%, L2 {100 * best['generalization_loss']:.2f}%" in last
    )
    for expected in (
        "follow the benefit",
        "unknown variable 'X99'",
        "ln(X9 - X10) is NaN",
        "held no formula",
    ):
        assert expected in last

    shown = cli("show", "run", "--id", best["id"]).stdout
    assert "X9 + X99" in shown
    assert "expert in radar" in shown
    assert "what openai/m wrote in call 1: X13**0.7  # follow" in cli("best", "run").stdout


@pytest.mark.slow
def test_the_papers_loop_scores_a_formula_exactly_as_written(server):
    server.script = ["max(2*X13**0.512345, 1e-6)"]
    settings = {"models": model_settings(server)["models"]}
    run = evolve.run("paper", calls=1, settings=settings)
    assert [record.formula for record in run.formulas()][1:] == ["max(2*X13**0.512345, 1e-6)"]
    assert "fitness 0.93" in server.requests[0].text
    assert "worst" not in server.requests[0].text


def test_a_models_formula_is_fitted_and_polished_and_gets_the_credit(server):
    server.respond = lambda request: "1.5*x*y"
    run = run_with(server, calls=1, settings={"search.mutation": True, "search.polish": 300})
    records = {record.id: record for record in run.formulas()}
    (proposed,) = (record for record in records.values() if record.origin == "openai/m")
    assert proposed.proposal == "1.5*x*y"
    assert proposed.parents != []
    assert proposed.train_loss < evolve.score("1.5*x*y", "config.toml").train_loss
    polished = min((r for r in records.values() if r.origin == "polish"), key=lambda r: r.loss)
    assert polished.loss < proposed.loss
    steps = (record for record in records.values() if record.origin == "polish")
    assert all(step.loss < records[step.parents[0]].loss for step in steps)
    assert {"openai/m", "polish"} <= read_lineage(run.folder, polished.id).contributions().keys()


def test_calls_are_in_flight_together(server):
    together = threading.Barrier(3, timeout=60)
    server.respond = lambda request: f"x + {together.wait()}*y"
    assert (
        run_with(server, calls=3, settings={"llm.concurrency": 3}).calls
        == len(server.requests)
        == 3
    )


SHAPES = {
    "openai": {"max_completion_tokens", "temperature", "top_p"},
    "azure": {"max_completion_tokens", "temperature", "top_p"},
    "anthropic": {"max_tokens", "temperature"},
    "gemini": {"max_tokens", "temperature", "top_p"},
    "openrouter": {"max_tokens", "temperature", "top_p"},
    "deepseek": {"max_tokens", "temperature", "top_p"},
    "ollama": {"max_tokens", "temperature", "top_p"},
    "vllm": {"max_tokens", "temperature", "top_p", "structured_outputs"},
    "llamacpp": {"max_tokens", "temperature", "top_p", "grammar"},
    "lmstudio": {"max_tokens", "temperature", "top_p"},
    "hf": {"max_tokens", "temperature", "top_p", "generation_config"},
}


@pytest.mark.parametrize(
    "provider", [name for name in PROVIDERS if name not in ("command", "manual")]
)
def test_each_providers_request_shape(server, provider):
    run_with(server, model={"name": f"{provider}/org/m", "temperature": 1.5, "top_p": 0.9})
    (request,) = server.requests
    body = request.body
    assert request.path == "/v1/chat/completions"
    assert body["model"] == "org/m"
    assert body.keys() - {"model", "messages"} == SHAPES[provider]
    assert body["temperature"] == (1 if provider == "anthropic" else 1.5)
    roles = [message["role"] for message in body["messages"]]
    examples = ["user", "assistant"] * 2 if provider in ("vllm", "llamacpp", "hf") else []
    assert roles == ["system", *examples, "user"]
    if grammar := body.get("structured_outputs", body).get("grammar"):
        assert 'variable ::= "x" | "y"' in grammar


def test_only_what_is_set_is_sent(server):
    run_with(server, model={"reasoning_effort": "low", "extra": {"top_k": 5}, "max_tokens": 99})
    body = server.requests[0].body
    del body["messages"]
    assert body == {
        "model": "m",
        "max_completion_tokens": 99,
        "reasoning_effort": "low",
        "top_k": 5,
    }


@pytest.mark.parametrize(
    ("name", "small"),
    [
        ("ollama/a:0.5b", True),
        ("llamacpp/A-32B-Q4", False),
        ("hf/A-135M", True),
        ("ollama/a", False),
    ],
)
def test_a_local_models_size_is_read_from_its_name(name, small):
    assert endpoint_for(ModelSettings(name=name)).small is small


@pytest.mark.parametrize(
    ("name", "url", "key"),
    [
        ("openai/m", None, "OPENAI_API_KEY"),
        ("openai/m", "https://api.openai.com:443/v2", "OPENAI_API_KEY"),
        ("openai/m", "http://api.openai.com/v1", None),
        ("openai/m", "https://api.openai.com.example.org/v1", None),
        ("azure/m", "https://mine.openai.azure.com/openai/v1/", "AZURE_OPENAI_API_KEY"),
        ("azure/m", "https://example.org/.openai.azure.com", None),
        ("anthropic/m", None, "ANTHROPIC_API_KEY"),
        ("ollama/m", None, None),
    ],
)
def test_which_key_a_url_gets(monkeypatch, name, url, key):
    for provider in PROVIDERS.values():
        monkeypatch.setenv(provider.key_env or "UNUSED", str(provider.key_env))
    assert endpoint_for(ModelSettings(name=name, base_url=url)).key == key


def test_nothing_of_openais_goes_to_another_host_unasked(server, monkeypatch):
    for name in ("OPENAI_API_KEY", "OPENAI_ADMIN_KEY", "OPENAI_ORG_ID", "OPENAI_PROJECT_ID"):
        monkeypatch.setenv(name, KEY)
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", f"X-Token: {KEY}\nAuthorization: Bearer {KEY}")
    server.script = [error(401, "who are you?")]
    with pytest.raises(evolve.RunError, match="--api-key-env"):
        run_with(server)
    assert KEY not in str(server.requests[0].headers)


def test_openai_base_url_gets_the_openai_key(server, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    monkeypatch.setenv("OPENAI_BASE_URL", server.url)
    run_with(server, model={"base_url": None})
    assert server.requests[0].headers["authorization"] == f"Bearer {KEY}"


@pytest.mark.slow
def test_a_key_that_a_server_echoes_is_neither_stored_nor_shown(server, monkeypatch):
    monkeypatch.setenv("MINE", KEY + "\n")
    server.script = [f"x*y  # {KEY}", error(500, f"oops {KEY}"), error(401, f"bad key {KEY}")]
    flags = ["--model", "openai/m", "--base-url", server.url, "--api-key-env", "MINE"]
    done = cli("run", write_problem(), "--llm-only", "--calls", 2, "--out", "run", *flags, code=1)
    assert server.requests[0].headers["authorization"] == f"Bearer {KEY}"
    assert "bad key [key]" in done.stderr
    assert KEY not in done.stdout + done.stderr
    assert not any(KEY.encode() in path.read_bytes() for path in Path("run").rglob("*.*"))

    with ModelServer() as other:
        cli("resume", "run", "--base-url", other.url)
    assert "authorization" not in other.requests[0].headers


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"name": "openai/m"}, "environment variable OPENAI_API_KEY"),
        ({"name": "opnai/m"}, "did you mean openai"),
        (
            {"name": "vllm/m", "max_tokens": 16000, "context_tokens": 4096},
            "leaves no room for a prompt",
        ),
        ({"name": "m"}, "PROVIDER/NAME"),
        ({"name": "azure/m"}, "needs --base-url"),
        ({"name": "vllm/m", "base_url": "localhost:8000"}, "must start with http"),
        ({"name": "vllm/m", "base_url": f"http://me:{KEY}@localhost"}, "no secret"),
        ({"name": "vllm/m", "api_key_env": KEY}, "name of an environment variable"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused_before_a_folder_is_made(model, message):
    with pytest.raises(InputError, match=message) as caught:
        evolve.run(settings={"models": [model]})
    assert KEY not in str(caught.value)
    assert not Path("runs").exists()


def test_a_refused_parameter_is_dropped_with_one_notice(server, caplog):
    refusal = error(400, "Unsupported value: 'temperature' does not support 0.5")
    server.respond = lambda request: refusal if "temperature" in request.body else "x*y"
    with caplog.at_level(logging.WARNING, "evolve"):
        run = run_with(server, calls=8, model={"temperature": 0.5}, settings={"llm.concurrency": 4})
    assert run.calls == 8
    assert caplog.text.count("refuses the parameter temperature") == 1


def test_the_limit_on_tokens_survives_a_server_that_knows_only_its_other_name(server):
    server.script = [error(400, "unknown field", param="max_completion_tokens")]
    run_with(server)
    assert server.requests[1].body["max_tokens"] == server.requests[0].body["max_completion_tokens"]


def test_a_base_model_gets_a_list_to_continue(server):
    server.script = [error(400, "This model has no chat template")]
    server.respond = lambda request: raw(200, {"choices": [{"text": " x*y + x\n"}]})
    run = run_with(server, calls=2, model={"name": "hf/base"})
    last = server.requests[-1]
    assert last.path == "/v1/completions"
    assert last.body["prompt"].endswith(f"score = {run.best.formula}\nscore =")


@pytest.mark.slow
def test_prompts_vary_their_task_and_start_with_the_same_text(server):
    replies = itertools.cycle(["x*y + 2*x + {}/y**3", "x + z{}", "y*y + {}*x"])
    server.respond = lambda request: next(replies).format(request.number)
    run_with(server, calls=90)
    assert {task for (task,) in query("run", "SELECT task FROM calls")} >= {
        "refine",
        "repair",
        "explore",
        "derive",
    }
    assert len({request.body["messages"][0]["content"] for request in server.requests}) == 1


@pytest.mark.slow
def test_a_prompt_is_fitted_to_the_context(server):
    run_with(server, config="radar", model={"context_tokens": 900, "max_tokens": 100})
    text = server.requests[0].text
    assert len(text) < 2000
    assert "X20" in text
    assert "Parent: X9" in text


def test_a_user_can_replace_a_template_and_a_broken_one_costs_nothing(server):
    Path("mine").mkdir()
    Path("mine/request.j2").write_text("Beat {{ parent.formula }}")
    with pytest.raises(InputError, match=r"request\.j2: 'parent' is undefined"):
        run_with(server, settings={"llm.prompts": "mine"})
    Path("mine/request.j2").write_text("Beat {{ parents[0].formula }}")
    run_with(server, settings={"llm.prompts": "mine"})
    assert [request.body["messages"][-1]["content"] for request in server.requests] == ["Beat x"]


@pytest.mark.slow
def test_calls_shift_to_the_model_that_improves_the_population(server):
    def respond(request):
        return f"x*y + {2 - 1 / request.number}*x" if request.body["model"] == "good" else "y - y*x"

    server.respond = respond
    models = [{"name": f"ollama/{name}", "base_url": server.url} for name in ("good", "poor")]
    settings = {"models": models, "search.fitting": False, "search.tidying": False}
    run_with(server, calls=80, settings=settings)
    usage = read_run("run").progress.models
    assert usage["ollama/good"].calls > 2 * usage["ollama/poor"].calls
    assert usage["ollama/good"].improvements > 20
    assert usage["ollama/good"].input_tokens == 1000 * usage["ollama/good"].calls


@pytest.mark.slow
def test_max_cost_counts_calls_in_flight_and_holds_across_resumes(server):
    model = {"input_price": 10, "output_price": 100, "max_tokens": 100}
    run_with(server, calls=None, max_cost=0.11, model=model, settings={"llm.concurrency": 16})
    assert len(server.requests) == 5  # at 0.02 each
    evolve.resume("run", calls=50)
    assert len(server.requests) == 5
    evolve.resume("run", max_cost=0.06)
    assert len(server.requests) == 8
    assert read_run("run").progress.cost == pytest.approx(0.16)


def test_a_cost_that_the_provider_reports_is_used(server):
    server.respond = lambda request: completion("x*y", cost=0.25)
    run_with(
        server,
        calls=None,
        max_cost=1.1,
        model={"name": "openrouter/m"},
        settings={"llm.concurrency": 8},
    )
    assert 0.5 <= read_run("run").progress.cost == 0.25 * len(server.requests) <= 1.1


@pytest.mark.slow
def test_check_calls_each_model_once_and_reports_each(server):
    server.respond = lambda request: (
        "x*y" if request.body["model"] == "a" else error(404, "no such model")
    )
    flags = ["--model", "ollama/a", "--model", "ollama/b", "--base-url", server.url]
    out = cli("check", write_problem(), *flags, code=1).stdout
    assert len(server.requests) == 2
    assert "ollama/a  ok" in out
    assert "no such model" in out
    assert not Path("runs").exists()
