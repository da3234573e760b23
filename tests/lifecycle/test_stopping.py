"""A run says why it is slow to start, and leaves its best behind however it is stopped."""

import logging
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import evolve
from evolve.config.loading import load_config
from evolve.lifecycle.checks import check_config
from evolve.lifecycle.interrupts import handled_interrupts
from evolve.search import ticker
from tests.support import (
    COMMAND,
    EVALUATOR,
    PROGRAM,
    cli,
    guess,
    query,
    run_with,
    started,
    wait_for,
    write_problem,
    write_task,
)

BEST = Path("run/best_program.py")
KILLED_AT_A_NEW_BEST = """
import os, signal
from evolve.cli import main
from evolve.store.database import Store

commit = Store.commit

def commit_and_die(store):
    commit(store)
    if os.path.exists("run/run.db") and any(each.candidate.id > 1 for each in store.front()):
        os.kill(os.getpid(), signal.SIGKILL)

Store.commit = commit_and_die
main()
"""


def kill_at_a_new_best(*args):
    """Run `evolve`, and kill it straight after it has stored a best other than the first seed."""
    done = subprocess.run([sys.executable, "-c", KILLED_AT_A_NEW_BEST, *args], timeout=300)
    assert done.returncode == -signal.SIGKILL


@pytest.mark.slow
@pytest.mark.parametrize("config", ["", 'seeds = ["good.py"]'], ids=["tuned", "second seed"])
def test_the_best_program_is_written_before_it_is_stored(config):
    task = write_task(config__toml=config, good__py=PROGRAM.replace("1.0", "3.0"))
    kill_at_a_new_best("run", task, "--out", "run")
    assert BEST.read_text() == evolve.open_run("run").best.program != PROGRAM


@pytest.mark.slow
def test_the_best_program_is_written_before_a_rescore_is_stored(server):
    server.script = [guess("x = 3\nreturn x")]
    run_with(server, config=write_task())
    write_task(EVALUATOR.replace("3.25", "1.0"))
    kill_at_a_new_best("resume", "run", "--rescore")
    assert BEST.read_text() == evolve.open_run("run").best.program == PROGRAM


@pytest.mark.slow
def test_no_best_program_is_left_if_nothing_works_after_a_rescore(server):
    server.script = [guess("return 3")]
    run_with(server, config=write_task())
    write_task(EVALUATOR.replace("- 3.25", "* float('nan')"))
    with pytest.raises(evolve.RunError, match="No candidate works yet"):
        evolve.resume("run", rescore=True)
    assert not BEST.exists()


@pytest.mark.slow
def test_a_resume_with_nothing_else_to_do_writes_the_best_program():
    run = evolve.run(write_task(), out="run", candidates=20)
    BEST.write_text("stale")
    evolve.resume("run")
    assert BEST.read_text() == run.best.program


@pytest.mark.slow
def test_a_best_that_cannot_be_written_fails_the_run_and_is_counted_once_after_a_resume(server):
    def block_the_file(request):
        BEST.unlink()
        BEST.mkdir()
        return guess("return 3")

    server.respond = block_the_file
    with pytest.raises(evolve.RunError, match="Cannot write"):
        run_with(server, config=write_task())
    assert evolve.open_run("run").state == "failed"
    BEST.rmdir()
    resumed = evolve.resume("run")
    assert (resumed.best.score, resumed.candidates) == (-0.25, 1)


@pytest.mark.slow
def test_a_run_whose_terminal_is_closed_stops_cleanly():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", write_problem(), "--candidates", "1000000000", "--out", "run"]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=env) as process:
        try:
            os.close(theirs)
            while b"stopped" not in os.read(ours, 10_000):
                pass
            os.close(ours)
            process.send_signal(signal.SIGHUP)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert '"interrupted"' in query("run", "SELECT value FROM facts WHERE name = 'progress'")[0][0]


@pytest.mark.slow
def test_a_run_whose_pipe_is_closed_stops_cleanly():
    with started("run", write_problem(), "--candidates", 10**9, "--out", "run") as process:
        wait_for(Path("run/last-started").exists)
        process.stderr.close()
        assert "run: interrupted" in process.stdout.read()
        assert process.wait() == 130


@pytest.mark.slow
def test_a_run_under_nohup_outlives_a_hangup():
    command = ["nohup", *COMMAND, "run", write_problem(), "--time", "2s", "--out", "run"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        wait_for(Path("run/last-started").exists)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 0


def test_a_second_hangup_does_not_cut_the_save_short():
    repeats = []

    def hang_up_twice():
        with handled_interrupts(lambda: repeats.append(1)) as interrupts:
            interrupts.deferred = True
            assert callable(signal.getsignal(signal.SIGHUP))
            signal.raise_signal(signal.SIGHUP)
            signal.raise_signal(signal.SIGHUP)

    with pytest.raises(KeyboardInterrupt):
        hang_up_twice()
    assert repeats == []


@pytest.mark.slow
def test_a_slow_start_says_what_is_going_on(monkeypatch, caplog):
    monkeypatch.setattr(ticker, "_INTERVAL_SECONDS", 0.05)
    caplog.set_level(logging.INFO)
    task = write_task(
        EVALUATOR.replace("    return", "    __import__('time').sleep(0.3)\n    return")
    )
    for command in (
        lambda: evolve.run(task, out="run", candidates=1),
        lambda: evolve.resume("run", candidates=1),
        lambda: check_config(load_config(task)),
    ):
        caplog.clear()
        command()
        assert "Loading the problem, 0 s so far." in caplog.text
        assert "Evaluating the start, " in caplog.text


@pytest.mark.slow
def test_check_passes_a_task_that_only_lacks_a_model_and_says_so():
    assert "Add --model" in cli("check", write_task(program=PROGRAM.replace("1.0", "1"))).stderr


@pytest.mark.slow
def test_check_refuses_a_start_that_fails_if_there_is_no_model():
    task = write_task(program=PROGRAM.replace("1.0", "1 / 0"))
    assert "The start gets no score" in cli("check", task, code=2).stderr
