"""This checkout against an earlier commit, in one run."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import time
from functools import cache
from pathlib import Path

from benchmarks.common import ROOT, say

RELEASE = "7b16162"
SEARCHES = {
    "radar": ["run", "radar", "--candidates", "6000"],
    "table": [
        "fit",
        ROOT / "examples/pendulum.csv",
        "--target",
        "period_s",
        "--candidates",
        "6000",
    ],
    "bin packing": ["run", ROOT / "examples/bin_packing", "--candidates", "2000"],
}


@cache
def _checkout() -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall("release", filter="data")
    return Path("release").absolute()


def evolve_output(released: bool, *args: object) -> bytes:
    environment = os.environ | ({"PYTHONPATH": str(_checkout())} if released else {})
    command = [sys.executable, "-P", "-m", "evolve", *map(str, args)]
    return subprocess.run(command, env=environment, capture_output=True, check=True).stdout


def against_release() -> None:
    """The two take turns, so that a change in the machine's speed falls on both."""
    for name, args in SEARCHES.items():
        rates: dict[bool, list[float]] = {True: [], False: []}
        same = 0
        for seed in range(3):
            fronts = []
            for released, measured in rates.items():
                run = json.loads(evolve_output(released, *args, "--seed", seed, "--json"))
                measured.append(run["candidates"] / run["seconds"])
                fronts.append([(each["formula"], each["loss"]) for each in run["front"]])
            same += fronts[0] == fronts[1]
        old, new = map(statistics.median, rates.values())
        say(f"{name}: {same} of 3 fronts alike; {new:.0f} a second, {new / old:.2f} times")
    seconds: dict[bool, list[float]] = {True: [], False: []}
    for _ in range(31):
        for released, measured in seconds.items():
            start = time.perf_counter()
            evolve_output(released, "--help")
            measured.append(time.perf_counter() - start)
    old, new = map(statistics.median, seconds.values())
    say(f"--help: {new:.3f} s, {new / old:.2f} times")
