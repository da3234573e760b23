"""This benchmark measures how often real, very small models write a formula that can be read."""

import subprocess
import sys

import evolve
from benchmarks.common import ROOT, say
from tests.support import free_port

CALLS = 40


def small_models() -> None:
    """Count the readable replies of two small models. This needs what `make test-slow` installs."""
    command = [sys.executable, "-m", "tests.llama_server", str(free_port())]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as server:
        try:
            _report_readable(
                {"name": "llamacpp/smollm2", "base_url": server.stdout.readline().strip() + "/v1"}
            )
        finally:
            server.kill()
    _report_readable({"name": "hf/distilbert/distilgpt2"})


def _report_readable(model: dict[str, str]) -> None:
    settings = {"models": [model], "search.mutation": False, "llm.concurrency": 1}
    proposed = [r for r in evolve.run(calls=CALLS, settings=settings).formulas() if r.call_id]
    readable = len({record.call_id for record in proposed if record.nodes})
    scored = sum(record.layer == 4 for record in proposed)
    say(f"{model['name']}: {readable} of {CALLS} calls readable, {scored} formulas in layer 4")
