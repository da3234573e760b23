"""This benchmark measures how well a run's reported gain agrees with the truth on a noisy task."""

import json
import os
import random
import re
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.common import ROOT, say
from tests.model_server import ModelServer, Request

RELEASE = "a74c19b"
RUNS = 40
CALLS = 100
NOISE = 0.05
PROGRAM = "quality = {}\nversion = {}\n"
EVALUATOR = f"""\
import random


def evaluate(path):
    with open(LOG, "a") as log:
        log.write(".")
    quality = float(open(path).read().split()[2])
    return {{"combined_score": quality * random.gauss(1, {NOISE})}}
"""


class Outcome(NamedTuple):
    """An Outcome holds what one run reported, and what was true."""

    report: dict[str, Any]
    true_gain: float
    evaluations: int


def noise() -> None:
    """Run searches with 5% noise, whose stand-in replies move the true score by 0 or by 2%.

    A reply moves its parent's score up or down by the toss of a seeded coin.
    """
    release = Path("release").resolve()
    release.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
    subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)

    before = _runs(release, step=0.02)
    claimed = statistics.mean(each.report["best"]["score"] - 1 for each in before)
    say(f"{RELEASE}, replies of ±2%: {_summary(before)}; it reports {claimed:+.1%}")
    equal = _runs(ROOT, step=0.0)
    claims = sum(each.report["gain"]["low"] > 0 for each in equal)
    say(f"equal programs: {_summary(equal)}; {claims} of {RUNS} runs claim a gain")
    moved = _runs(ROOT, step=0.02)
    held = sum(x.report["gain"]["low"] <= x.true_gain <= x.report["gain"]["high"] for x in moved)
    say(f"replies of ±2%: {_summary(moved)}; the interval holds it in {held} of {RUNS}")


def _summary(outcomes: list[Outcome]) -> str:
    gain = statistics.mean(each.true_gain for each in outcomes)
    evaluations = statistics.mean(each.evaluations for each in outcomes)
    return f"a true gain of {gain:+.1%} in {evaluations:,.0f} evaluations"


def _runs(code: Path, step: float) -> list[Outcome]:
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        return list(threads.map(lambda seed: _run(code, step, seed), range(RUNS)))


def _run(code: Path, step: float, seed: int) -> Outcome:
    """Do one run with the product in the folder `code`."""
    task = Path(f"{code.name}-{step}-{seed}").resolve()
    task.mkdir()
    log = task.with_name(f"{task.name}.log")
    log.touch()
    (task / "initial_program.py").write_text(PROGRAM.format(1.0, 0))
    (task / "evaluator.py").write_text(f"LOG = {str(log)!r}\n{EVALUATOR}")

    def reply(request: Request) -> str:
        parent = re.search(r"(?s)# The parent.*?quality = (\S+)", request.text)
        assert parent
        sign = random.Random(f"{seed} {request.number}").choice((-1, 1))
        program = PROGRAM.format(float(parent[1]) * (1 + sign * step), request.number + 1)
        return f"```python\n{program}```"

    with ModelServer() as server:
        server.respond = reply
        flags = ["--model", "openai/m", "--base-url", server.url, "--calls", CALLS, "--llm-only"]
        flags += ["--seed", seed, "--workers", 1, "--set", f"sandbox.write=['{log}']", "--json"]
        command = [sys.executable, "-P", "-m", "evolve", "run", task, "--out", task / "run", *flags]
        printed = subprocess.check_output(
            list(map(str, command)),
            env=os.environ | {"PYTHONPATH": f"{code}{os.pathsep}{code / 'evaluator'}"},
            stderr=subprocess.DEVNULL,
        )
    report = json.loads(printed)
    true_gain = float(report["best"]["program"].split()[2]) - 1
    return Outcome(report, true_gain, log.stat().st_size)
