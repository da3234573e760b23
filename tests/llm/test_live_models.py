"""Short searches against real servers and real, very small models."""

import re
import subprocess
import sys

import psutil
import pytest

import evolve
from evolve.results.reading import read_lineage, read_run
from tests.support import ROOT, cli, free_port, kill_and_outlive, query, started, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def llama_url():
    command = [sys.executable, "-m", "tests.llama_server", str(free_port())]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            yield server.stdout.readline().strip() + "/v1"
        finally:
            server.kill()


def test_llama_cpp_writes_valid_formulas_that_reach_layer_4(llama_url):
    flags = ["--model", "llamacpp/smollm2", "--base-url", llama_url, "--set", "llm.concurrency=1"]
    cli("run", "--llm-only", "--calls", 20, "--out", "run", *flags)
    proposed = [r for r in evolve.open_run("run").formulas() if r.origin == "llamacpp/smollm2"]
    valid = {r.call_id for r in proposed if r.nodes is not None and r.nodes <= 40}
    assert len(valid) >= 0.8 * 20
    scored = next(record for record in proposed if (record.layer, record.status) == (4, "ok"))
    exchange = read_lineage(read_run("run").run.folder, scored.id).exchanges[scored.call_id]
    assert scored.proposal in exchange.reply
    assert "Parent: " in exchange.prompt[-1]["content"]


def test_a_hugging_face_base_model_is_served_and_its_server_dies_with_the_run():
    flags = [
        "--model",
        "hf/distilbert/distilgpt2",
        "--llm-only",
        "--set",
        "llm.max_empty_replies=99",
    ]
    scored = "SELECT id FROM candidates WHERE origin LIKE 'hf/%' AND layer > 1"
    with started("run", "--calls", 200, "--out", "run", *flags) as process:
        wait_for(lambda: query("run", scored) or process.poll() is not None, 400)
        assert process.poll() is None, process.stderr.read()
        commands = [child.cmdline() for child in psutil.Process(process.pid).children()]
        assert any("evolve.llm.local_server" in command for command in commands)
        kill_and_outlive(process)
    assert all("score =" in prompt for (prompt,) in query("run", "SELECT prompt FROM calls"))


def test_a_chat_model_from_the_hub_writes_readable_formulas():
    flags = ["--model", "hf/HuggingFaceTB/SmolLM2-135M-Instruct", "--set", "models.0.max_tokens=40"]
    readable = "SELECT id FROM candidates WHERE origin LIKE 'hf/%' AND metrics != '{}'"
    with started("run", "--llm-only", "--calls", 20, "--out", "run", *flags) as process:
        wait_for(lambda: query("run", readable) or process.poll() is not None, 600)
        if process.poll() is not None and not query("run", readable):
            failure = process.stderr.read()
            if "did not start" in failure and re.search(r"40[34]|not a valid model", failure):
                pytest.skip(f"The hub does not serve this model: {failure.splitlines()[-2]}")
            pytest.fail(failure)
    assert "assistant" in query("run", "SELECT prompt FROM calls")[0][0]


def test_a_folder_that_holds_no_model_is_a_clear_error(tmp_path):
    assert "did not start" in cli("run", "--model", f"hf/{tmp_path}", code=1).stderr
