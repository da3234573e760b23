"""The limits on input, each under a cap on memory and processor time."""

import json
import resource
from pathlib import Path

import numpy as np
import pytest

from tests.support import cli, query, write_problem

pytestmark = pytest.mark.slow


def capped(*args, code=0):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (90, 90))

    return cli(*args, code=code, preexec_fn=cap)


@pytest.mark.parametrize(
    ("formula", "error"),
    [("x+" * 50_000 + "x", "10,000 characters"), ("(" * 4000 + "x" + ")" * 4000, "100 levels")],
    ids=["long", "deep"],
)
def test_a_huge_formula(formula, error):
    assert error in capped("score", formula, "--config", write_problem()).stdout


def test_huge_and_awkward_replies(server):
    units = [
        "x",
        "(",
        "**x ",
        "`",
        "\\frac{",
        "{",
        '["',
        "x\n",
        "(x+\n",
        "$",
        "a=a+a\n",
        "\\(",
        " ",
    ]
    server.script = [unit * (300_000 // len(unit)) for unit in units] + ["x" * 50_000_000]
    flags = [
        "--model",
        "ollama/m",
        "--base-url",
        server.url,
        "--llm-only",
        "--set",
        "llm.concurrency=1",
    ]
    capped("run", write_problem(), "--calls", len(units) + 1, "--out", "run", *flags)
    finish_reason, judged = query("run", "SELECT finish_reason, judged FROM calls")[-1]
    assert finish_reason == "oversized"
    assert judged == 1


def test_a_table_of_a_million_rows_works_and_one_over_five_million_is_refused():
    u, v = np.random.default_rng(0).uniform(1, 2, (2, 1_000_000))
    np.savetxt("t.csv", np.c_[u, v, u / v], "%.9g", ",", header="u,v,y", comments="")
    done = capped("fit", "t.csv", "--target", "y", "--candidates", 200, "--workers", 1, "--json")
    assert json.loads(done.stdout)["best"]["test_loss"] < 1e-12
    Path("t.csv").write_text("x,y\n" + "1,2\n" * 5_000_001)
    assert "more than 5,000,000 rows" in capped("fit", "t.csv", "--target", "y", code=2).stderr


def test_100000_targets_work_and_one_more_is_refused():
    rows = np.random.default_rng(0).uniform([1e4, 10, 1, 10], [1e5, 170, 9, 1e3], (100_001, 4))
    header = "range_m,azimuth_deg,rcs_m2,position_std_m"
    np.savetxt("t.csv", rows[:-1], delimiter=",", header=header, comments="")
    result = json.loads(capped("radar", "allocate", "t.csv", "--json").stdout)
    assert sum(result["power_w"]) == pytest.approx(2e6)
    np.savetxt("t.csv", rows, delimiter=",", header=header, comments="")
    assert "more than 100,000 rows" in capped("radar", "allocate", "t.csv", code=2).stderr
