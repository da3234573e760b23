"""These benchmarks compare this checkout with an earlier commit, side by side."""

import io
import json
import math
import os
import statistics
import subprocess
import sys
import tarfile
import time
from functools import cache
from pathlib import Path

import evolve
from benchmarks.common import NODE_CAPS, ROOT, SEEDS, say, spread
from benchmarks.deployment import say_loops
from benchmarks.quality import default_runs

RELEASE = "7b16162"
SEARCHES = {
    "radar": ["run", "radar"],
    "table": ["fit", ROOT / "examples/pendulum.csv", "--target", "period_s"],
    "bin packing": ["run", ROOT / "examples/bin_packing"],
}


@cache
def _checkout() -> Path:
    """Unpack the commit `RELEASE` into the working directory, and return its folder."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall("release", filter="data")
    return Path("release").absolute()


def evolve_output(released: bool, *args: object) -> bytes:
    """Run `evolve` from the release or from this checkout, and return its standard output."""
    environment = dict(os.environ)
    if released:
        environment["PYTHONPATH"] = str(_checkout())
    command = [sys.executable, "-P", "-m", "evolve", *map(str, args)]
    return subprocess.run(command, env=environment, capture_output=True, check=True).stdout


def sooner() -> None:
    """Measure how soon our default runs match the release's of 60 s, as a median over seeds."""
    runs = [
        json.loads(evolve_output(True, "run", "--seed", seed, "--workers", 2, "--json"))
        for seed in SEEDS
    ]
    for cap in NODE_CAPS:
        last = [[each for each in run["front"] if each["nodes"] <= cap][-1] for run in runs]
        gaps = [
            spread(each[key] for each in last) for key in ("test_loss", "test_generalization_loss")
        ]
        say(f"the release, at most {cap} nodes: {'; '.join(gaps)}")
        goal = statistics.median(each["train_loss"] + each["generalization_loss"] for each in last)
        seconds = [_seconds_until(run, cap, goal) for run in default_runs()]
        each = " ".join(f"{value:.1f}" for value in seconds)
        say(f"  we match its {goal / 2:.3%} after {statistics.median(seconds):.1f} s ({each})")
    say("the release's best formulas, in the closed loop:")
    say_loops([run["best"]["formula"] for run in runs])


def _seconds_until(run: evolve.Run, cap: int, goal: float) -> float:
    """Return when a formula of at most `cap` nodes first had L1 + L2 at or under `goal`."""
    scored = (r for r in run.formulas() if r.status == "ok" and r.nodes <= cap)
    return next(
        (r.seconds for r in scored if r.train_loss + r.generalization_loss <= goal), math.inf
    )


def against_release() -> None:
    """Compare the wall time of one-candidate runs, and of `--help`, with the release's."""
    for name, args in SEARCHES.items():
        old, new = _wall_seconds(5, *args, "--candidates", 1, "--workers", 2)
        say(f"{name}, a run of one candidate: {new:.2f} s, {new / old:.2f} times")
    old, new = _wall_seconds(31, "--help")
    say(f"--help: {new:.3f} s, {new / old:.2f} times")


def _wall_seconds(repeats: int, *args: object) -> list[float]:
    """Return a command's median wall time for the release, and then for this checkout.

    The two take turns, so that a change in the machine's speed falls on both.
    """
    seconds: dict[bool, list[float]] = {True: [], False: []}
    for _ in range(repeats):
        for released, measured in seconds.items():
            start = time.perf_counter()
            evolve_output(released, *args)
            measured.append(time.perf_counter() - start)
    return list(map(statistics.median, seconds.values()))
