"""Whatever a user's code starts can neither hang a run nor outlive it."""

import signal
import sys
from pathlib import Path

import psutil
import pytest

import evolve
from tests.support import (
    case,
    is_alive,
    proposed,
    query,
    run_with,
    started,
    wait_for,
    write_problem,
)

DAEMON = """
    import os, subprocess, sys
    if not os.path.exists("daemon.pid"):
        launch = (
            "import subprocess; "
            "print(subprocess.Popen(['sleep', '300'], start_new_session=True, stdout=2).pid)"
        )
        pid = subprocess.run([sys.executable, "-c", launch], stdout=subprocess.PIPE).stdout
        open("daemon.pid", "wb").write(pid)
    return error_of(formula)
"""
"""Leaves a process that has a session of its own, and whose parent is gone."""


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL, None], ids=str)
def test_a_daemon_ends_with_the_run_however_that_ends(ending):
    config = write_problem("import time; time.sleep(0.001)\n" + DAEMON.replace("\n    ", "\n"))
    with started("run", config, "--time", 2 if ending is None else 300, "--out", "run") as process:
        wait_for(lambda: query("run", "SELECT id FROM candidates"))
        daemon = psutil.Process(int(Path("daemon.pid").read_text()))
        assert is_alive(daemon)
        if ending:
            process.send_signal(ending)
        # The daemon holds the run's standard error, so this returns only once it is dead.
        process.communicate(timeout=60)
    wait_for(lambda: not is_alive(daemon), 20)


def test_a_crash_beside_a_pool_rejects_that_formula_alone(server):
    server.script = ["exp(speed)*area\n0.6*speed**2*area"]
    crashed, law = proposed(run_with(server, config=case("pool-crash"), settings={"workers": 1}))
    assert "crashed its worker (SIGSEGV)" in crashed.error
    assert law.train_loss < 1e-20


@pytest.mark.slow
def test_a_simulator_that_hangs_is_killed_at_the_time_limit(server):
    def simulators():
        below = psutil.Process().children(recursive=True)
        return [each for each in below if is_alive(each) and each.name() == "sleep"]

    server.script = ["exp(speed)*area"]
    left = []
    server.respond = lambda request: left.extend(simulators()) or "speed*area"
    config = case("endless-simulator")
    hung, fine = proposed(run_with(server, calls=2, config=config, settings={"workers": 1}))
    assert "time limit of 2 s" in hung.error
    assert fine.status == "ok"
    assert left == []


@pytest.mark.slow
def test_the_memory_of_a_workers_children_counts():
    with pytest.raises(evolve.InputError, match="memory limit of 600 MB"):
        evolve.run(case("child-memory"), settings={"workers": 1})


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says which pages are shared")
def test_memory_that_forked_children_share_counts_once():
    body = """
        import os, time
        if split == "test":
            hoard = np.ones(15_000_000)
            for _ in range(4):
                if not os.fork():
                    time.sleep(1)
                    os._exit(0)
            time.sleep(1)
        return error_of(formula)
    """
    run = evolve.run(write_problem(body), candidates=1, settings={"worker.memory_mb": 400})
    assert run.baselines["seed"].test_loss is not None


def test_a_fork_that_returns_or_exits_does_not_become_a_second_worker():
    body = """
        import os, sys
        if split == "generalization":
            if not (child := os.fork()):
                return sys.exit() if "y" in str(formula) else 0.0
            os.waitpid(child, 0)
        return error_of(formula)
    """
    forking = evolve.run(write_problem(body), candidates=30)
    plain = evolve.run(write_problem(), candidates=30)
    assert [r.loss for r in forking.front] == [r.loss for r in plain.front]
