"""A real Dask scheduler and workers, on loopback."""

import contextlib
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import evolve
from tests.support import (
    cli,
    free_port,
    front_of,
    is_alive,
    kill_and_outlive,
    query,
    started,
    wait_for,
    write_problem,
)

pytestmark = pytest.mark.slow

CANDIDATES = 6000


@contextlib.contextmanager
def dask(*args):
    Path("cluster").mkdir(exist_ok=True)
    command = [sys.executable, "-m", "dask", *args, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd="cluster", stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def scheduler():
    port = free_port()

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with dask("scheduler", "--port", str(port)):
        wait_for(listens)
        yield f"tcp://127.0.0.1:{port}"


def worker(address):
    return dask("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", ".")


def evaluators(process):
    return [
        child
        for child in psutil.Process(process.pid).children()
        if "evolve.workers" in child.cmdline()
    ]


def test_workers_may_die_and_join_and_the_front_equals_a_local_runs(scheduler):
    body = """
        from evaluator import SCALE
        return SCALE * error_of(formula) + float(open("offset.txt").read())
    """
    config = write_problem(body, 'files = ["offset.txt"]', "mine")
    Path("mine/offset.txt").write_text("0.001")
    Path("mine/evaluator.py").write_text("SCALE = 2")
    local = evolve.run(config, candidates=CANDIDATES, settings={"workers": 2})
    flags = ["--scheduler", scheduler, "--candidates", CANDIDATES, "--out", "run"]
    with worker(scheduler) as first, worker(scheduler), started("run", config, *flags) as process:
        wait_for(lambda: len(query("run", "SELECT id FROM candidates")) > 5 and evaluators(first))
        # From here on, only what was sent to the cluster can serve.
        Path("mine").rename("gone")
        kill_and_outlive(first)
        assert evolve.open_run("run").candidates < CANDIDATES
        with worker(scheduler) as late:
            wait_for(lambda: evaluators(late) or process.poll() is not None)
            children = evaluators(late)
            assert process.wait(120) == 0, process.stderr.read()
            assert children
            wait_for(lambda: not any(map(is_alive, children)))
    assert front_of(evolve.open_run("run")) == front_of(local)


def test_an_unreachable_scheduler_is_a_clear_error():
    address = f"tcp://127.0.0.1:{free_port()}"
    assert (
        f"No Dask scheduler answers at {address}"
        in cli("run", "--scheduler", address, code=1).stderr
    )
    assert not Path("runs").exists()
