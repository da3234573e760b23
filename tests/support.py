"""What many tests need: the command, a small problem, and random formulas."""

import contextlib
import json
import shutil
import socket
import sqlite3
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil
from hypothesis import strategies as st

import evolve
from evolve_evaluator.formula import Call
from evolve_evaluator.formula.syntax.operators import OPERATORS, arity
from evolve_evaluator.formula.syntax.tree import variables

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-P", "-m", "evolve"]

PROBLEM = """\
import numpy as np

description = "Find the law."
variables = {"x": "the first input", "y": "the second input"}
seeds = ["x"]
x, y = np.random.default_rng(0).uniform(1, 2, (2, 50))


def error_of(formula):
    return float(np.mean((formula(x=x, y=y) - x * y - 2 * x) ** 2))


def loss(formula, split):
"""


def write_problem(body="return error_of(formula)", config="", folder="."):
    """Write a quick problem whose loss function has this body, and return its config's path."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    source = PROBLEM + textwrap.indent(textwrap.dedent(body).strip(), "    ") + "\n"
    (folder / "problem.py").write_text(source, encoding="utf-8")
    (folder / "config.toml").write_text(f'problem = "problem.py"\nworkers = 1\n{config}')
    return str(folder / "config.toml")


def case(name):
    """Copy a problem from tests/data/problems to the current folder; return its config's path."""
    shutil.copytree(DATA / "problems" / name, name)
    return f"{name}/config.toml"


def model_settings(server, name="openai/m", **fields):
    """Return settings that make one call at a time to `server`, with mutation turned off."""
    model = {"name": name, "base_url": server.url, **fields}
    return {"models": [model], "search.mutation": False, "llm.concurrency": 1}


def run_with(server, calls=1, model=None, config=None, settings=None, **budget):
    settings = model_settings(server, **(model or {})) | (settings or {})
    return evolve.run(
        config or write_problem(), out="run", calls=calls, settings=settings, **budget
    )


def cli(*args, code=0, **options):
    """Run `evolve`, and check its exit code and that it shows no traceback of this project."""
    command = [*COMMAND, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == code, done.stderr
    assert str(ROOT / "evolve") not in done.stderr, done.stderr
    return done


def cli_json(*args):
    return json.loads(cli(*args, "--json").stdout)


@contextlib.contextmanager
def started(*args):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *map(str, args)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def kill_and_outlive(process):
    """Kill the process with SIGKILL, wait until all its children are gone, and return them."""
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.wait()
    wait_for(lambda: not any(map(is_alive, children)), 20)
    return children


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def query(folder, sql):
    """Run SQL on a run's database and return the rows, or [] if there is no database yet."""
    if not Path(folder, "run.db").exists():
        return []
    with (
        contextlib.closing(sqlite3.connect(Path(folder, "run.db"), timeout=30)) as database,
        database,
    ):
        return database.execute(sql).fetchall()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def front_of(run):
    return [(record.text, record.loss) for record in run.front]


def trees(numbers, names=("x", "y", "z"), leaves=10):
    """Return a strategy for random trees whose constant parts are folded, as the parser's are."""

    def call(op, first, second):
        return Call(op, (first, second)[: arity(op)])

    def calls(children):
        return st.builds(call, st.sampled_from(list(OPERATORS)), children, children).filter(
            variables
        )

    return st.recursive(st.sampled_from(names) | numbers, calls, max_leaves=leaves)


PROGRAM = """\
import math

# EVOLVE-BLOCK-START
def guess():
    return 1.0
# EVOLVE-BLOCK-END

def answer():
    return guess()
"""

EVALUATOR = """\
import runpy

def evaluate(path):
    return {"combined_score": -abs(runpy.run_path(path)["answer"]() - 3.25)}
"""


def write_task(evaluator=EVALUATOR, program=PROGRAM, folder="task", **others):
    """Write a task in OpenEvolve's form, and return its folder.

    Each further keyword names a file, with __ for the dot: `data__txt` is written to data.txt.
    """
    Path(folder).mkdir(exist_ok=True)
    files = {"evaluator.py": evaluator, "initial_program.py": program}
    for name, text in (files | {n.replace("__", "."): t for n, t in others.items()}).items():
        if text is not None:
            Path(folder, name).write_text(textwrap.dedent(text), encoding="utf-8")
    return folder


def guess(body, idea="another guess"):
    """Return a model's reply that gives the function `guess` of `PROGRAM` this body."""
    code = textwrap.indent(textwrap.dedent(body).strip(), "    ")
    return f"Idea: {idea}\n```python\ndef guess():\n{code}\n```"


def proposed(run):
    return [record for record in run.formulas() if record.call_id]
