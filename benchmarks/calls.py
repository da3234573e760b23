"""These benchmarks measure a model call's cost, against a stand-in server that is not counted."""

import random
import time
from functools import cache

from benchmarks.common import EVOLVE, cpu_seconds, say
from tests.model_server import ModelServer, Request

CALLS = 2000


def _random_formula(request: Request) -> str:
    rng = random.Random(request.number)
    return f"X13**{rng.uniform(0.3, 1):.4f}*X{rng.randint(1, 20)}**{rng.uniform(-0.3, 0.3):.4f}"


def _run_command(server: ModelServer, config: str, calls: int) -> list[object]:
    return [
        *EVOLVE,
        "run",
        config,
        "--calls",
        calls,
        "--model",
        "openai/m",
        "--base-url",
        server.url,
    ]


def in_flight() -> None:
    """Measure the calls a second of the default hybrid loop, with 16 calls in flight.

    Every reply takes a second, and holds three new formulas.
    """
    with ModelServer() as server:

        def respond(request: Request) -> str:
            time.sleep(1)
            return "\n".join(
                f"{_random_formula(request)}{tail}" for tail in ("", " + 1e-3", "*X9**0.1")
            )

        server.respond = respond
        cpu_seconds([*_run_command(server, "radar", 320), "--set", "llm.concurrency=16"])
        seconds = server.requests[-1].time + 1 - server.requests[0].time
    say(f"16 in flight, replies of 1 s: {len(server.requests) / seconds:.1f} calls a second")


@cache
def _milliseconds_per_call(calls: int) -> float:
    with ModelServer() as server:
        server.respond = _random_formula
        return 1e3 * cpu_seconds(_run_command(server, "paper", calls)) / len(server.requests)


def cpu_per_call() -> None:
    """Measure the CPU time of a call in the paper's loop, over all processes and with start-up."""
    for calls in (CALLS, 10 * CALLS):
        say(f"{calls:,} calls: {_milliseconds_per_call(calls):.2f} ms of CPU a call")
