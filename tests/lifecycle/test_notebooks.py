"""Problems that are made in the calling script, and interrupts that leave the caller alive."""

import signal
import subprocess
import sys
import threading
import types
from pathlib import Path

import pytest

import evolve
from tests.support import cli, query, wait_for

CELL = """
import functools, sys, types
import numpy as np
import evolve

@functools.cache
def data(split):
    return np.random.default_rng(len(split)).uniform(1, 2, (2, 50))

class Drag:
    description, variables, seeds = "Find the law.", {"x": "one", "y": "two"}, ["x"]

    def loss(self, formula, split):
        x, y = data(split)
        return np.mean((formula(x=x, y=y) - x * y - 2 * x) ** 2)
"""


def python(code):
    """Start Python on `CELL` and `code`, with no file or `__main__` guard, as in a notebook."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", CELL + code], **pipes)


@pytest.mark.slow
def test_an_object_is_searched_scored_and_resumed_and_no_pickle_is_stored():
    first = """
run = evolve.run(Drag(), out="run", candidates=50)
assert run.best.loss == evolve.score(run.best.formula, Drag()).loss < 1
print(evolve.resume("run", candidates=10).candidates)
"""
    later = """
description, variables, seeds, loss = Drag.description, Drag.variables, Drag.seeds, Drag().loss
print(evolve.resume("run", candidates=10, problem=sys.modules[__name__]).candidates)
"""
    for code, expected in ((first, "60\n"), (later, "70\n")):
        out, err = python(code).communicate(timeout=120)
        assert out == expected, err
    assert "problem=" in cli("resume", "run", "--candidates", 5, code=2).stderr
    assert "Best formula" in cli("best", "run").stdout
    assert not any(b"cloudpickle" in path.read_bytes() for path in Path("run").iterdir())


def test_an_object_that_cannot_be_sent_or_lacks_a_member_is_a_clear_error():
    with pytest.raises(evolve.InputError, match=r"cannot be sent to a worker.*lock"):
        evolve.run(types.SimpleNamespace(lock=threading.Lock()))
    with pytest.raises(evolve.InputError, match="must define `description`"):
        evolve.run(types.SimpleNamespace(loss=abs))


@pytest.mark.slow
def test_interrupts_in_a_row_save_the_run_and_raise_once():
    code = """
import psutil, signal, time
signal.signal(signal.SIGINT, lambda *_: None)  # as a kernel does between cells
try:
    evolve.run(Drag(), out="run", time=300)
except KeyboardInterrupt:
    print(evolve.open_run("run").state, psutil.Process().children())
"""
    with python(code) as process:
        wait_for(lambda: len(query("run", "SELECT id FROM candidates")) > 3)
        while process.poll() is None and evolve.open_run("run").state == "running":
            process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert out == "interrupted []\n", err
