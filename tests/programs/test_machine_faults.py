"""A kill from outside or a full temporary disk costs no reply, and is blamed on no program."""

import contextlib
import os
import shlex
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

import evolve
from tests.programs.projects import solver, write_solver
from tests.support import COMMAND, guess, proposed, query, run_with, started, wait_for, write_task

pytestmark = pytest.mark.slow

WAITING = """\
import os, pathlib, runpy, time

def evaluate(path):
    answer = runpy.run_path(path)["answer"]()
    signs = pathlib.Path({signs!r})
    if answer == 2 or (signs / "all").exists():
        (signs / f"{{os.getpid()}}.pid").touch()
        while not (signs / "go").exists():
            time.sleep(0.02)
    return {{"combined_score": answer}}
"""
"""This evaluator leaves its process's id and waits, so that a test can kill at the right time."""
GENERATIONS = {"the evaluation": 0, "the runner": 1, "the worker": 2}


def flags(server):
    model = ["--model", "openai/m", "--base-url", server.url, "--llm-only"]
    return [*model, "--calls", "1", "--workers", "1", "--out", "run"]


def waiting_run(server):
    server.script = [guess("return 2")]
    config = write_task(WAITING.format(signs=str(Path("signs").resolve())))
    return started("run", config, *flags(server), "--set", 'sandbox.write=["signs"]')


def kill_next(victim, number=signal.SIGKILL):
    """Wait for an evaluation, and kill it or one of the run's processes above it."""
    wait_for(lambda: any(Path("signs").glob("*.pid")))
    (sign,) = Path("signs").glob("*.pid")
    sign.unlink()
    evaluation = psutil.Process(int(sign.stem))
    [evaluation, *evaluation.parents()][GENERATIONS[victim]].send_signal(number)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM], ids=str)
@pytest.mark.parametrize("victim", GENERATIONS)
def test_a_reply_outlives_two_kills_from_outside(server, victim, number):
    with waiting_run(server) as process:
        kill_next(victim, number)
        kill_next(victim, number)
        Path("signs/go").touch()
        assert process.wait(120) == 0
    assert evolve.open_run("run").best.score == 2


@pytest.mark.parametrize("victim", ["the evaluation", "the runner"])
def test_kills_that_hit_the_start_too_stop_the_run_and_keep_the_reply(server, victim):
    with waiting_run(server) as process:
        kill_next(victim)
        Path("signs/all").touch()
        kill_next(victim)
        kill_next(victim)
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "Something keeps killing the evaluations" in errors
    Path("signs/go").touch()
    assert evolve.resume("run").best.score == 2


def test_a_run_whose_workers_keep_being_killed_stops(server):
    def kill_workers():
        with contextlib.suppress(psutil.Error):
            for keeper in psutil.Process(process.pid).children():
                for worker in keeper.children():
                    worker.kill()
        return process.poll() is not None

    with waiting_run(server) as process:
        kill_next("the worker")
        wait_for(kill_workers)
        assert "Something keeps killing the workers" in process.stderr.read()
    assert process.returncode == 1
    assert query("run", "SELECT judged FROM calls") == [(0,)]


def test_a_program_that_kills_itself_each_time_is_blamed(server):
    server.script = [solver("kill -9 $$")]
    assert "SIGKILL" in proposed(run_with(server, config=write_solver([1])))[0].error


@pytest.mark.parametrize(
    "body", ["open('/dev/full', 'wb', 0).write(b'x')", "raise OSError('Disk quota exceeded')"]
)
def test_a_program_that_meets_another_full_disk_is_blamed(server, body):
    server.script = [guess(body)]
    run = run_with(server, config=write_task(), settings={"sandbox.disk_mb": 1})
    assert "OSError" in proposed(run)[0].error


def run_on_small_disk(server, config, *more, size="8m"):
    """Run `evolve` with a small file system of its own as the temporary folder."""
    Path("small").mkdir()
    mount = f"mount -t tmpfs -o size={size} none small"
    if subprocess.run(f"unshare -rm {mount}", shell=True, capture_output=True).returncode:
        pytest.skip("this system allows no mount namespace")
    command = shlex.join([*COMMAND, "run", config, *flags(server), *more])
    return subprocess.run(
        ["unshare", "-rm", "sh", "-c", f"{mount} && exec {command}"],
        env=os.environ | {"TMPDIR": str(Path("small").resolve())},
        capture_output=True,
        text=True,
        timeout=200,
    )


def assert_stopped_for_space(done):
    assert done.returncode == 1, done.stderr
    assert "small ran out of space" in done.stderr
    assert "Traceback" not in done.stderr


FILL = "head -c 9000000 /dev/zero > big"


@pytest.mark.parametrize(
    ("body", "build"),
    [
        (f"{FILL} && echo 5", None),
        (f"{FILL} 2> /dev/null && echo 5 || echo 0.5", None),
        (f"{FILL} && echo 5 || (rm big; exit 1)", None),
        ("echo 5", f"if grep -q 5 solve.sh; then {FILL}; fi"),
        ("echo 5", "if grep -q 5 solve.sh; then head -c 5000000 /dev/zero > big; fi"),
    ],
    ids=["the program", "in silence", "and tidies up", "the build", "the runner's copy"],
)
def test_a_full_temporary_disk_stops_the_run_and_keeps_the_reply(server, body, build):
    server.script = [solver(body)]
    assert_stopped_for_space(run_on_small_disk(server, write_solver([1], build=build)))
    assert evolve.resume("run").best.score == 5


@pytest.mark.parametrize("size", ["16k", "1m", "3m"], ids=["heartbeat", "snapshot", "view"])
def test_a_worker_that_has_no_room_to_start_says_so(server, size):
    config = write_solver([1], beside={"data": "x" * 2_000_000})
    assert_stopped_for_space(run_on_small_disk(server, config, size=size))


def test_a_program_that_passes_its_own_limit_is_blamed_though_the_disk_fills(server):
    server.script = [solver("for n in $(seq 20); do head -c 900000 /dev/zero > $n; done")]
    done = run_on_small_disk(server, write_solver([1]), "--set", "sandbox.disk_mb=2")
    assert done.returncode == 0, done.stderr
    assert "sandbox.disk_mb" in proposed(evolve.open_run("run"))[0].error
