"""One sandboxed process starts a program's command for each case, and no case can tell."""

import contextlib
import platform
import sys
from pathlib import Path

import pytest

from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import Task
from tests.programs.evaluators import write_files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps the process")


@contextlib.contextmanager
def scripts(timeout=20):
    """Yield a function that runs a text as the command's own shell, and returns the result."""
    write_files({"a.sh": ""})
    folder, scratch = Path("task").absolute(), Path("scratch").absolute()
    scratch.mkdir()
    settings = ProgramSettings(file=str(folder / "a.sh"), command=". ./a.sh")
    task = Task(settings, folder, {"a.sh": folder / "a.sh"}, ["a.sh"])
    evaluator = Evaluator(task, SandboxSettings(), timeout, scratch, lambda: None)
    with contextlib.closing(evaluator):
        yield lambda text: evaluator.evaluate({"a.sh": text})


@pytest.fixture
def run():
    with scripts() as running:
        yield running


def test_a_programs_cases_share_a_parent_that_no_other_program_has(run):
    first, again, other = (run(text).score for text in ["echo $PPID"] * 2 + ["echo $PPID #"])
    assert first == again
    assert other != first


def test_a_command_has_no_further_descriptor_and_no_blocked_signal(run):
    assert "printed: 0\n1\n2\n" in run("ls /proc/$$/fd; echo 1").feedback.replace("10\n", "") + "\n"
    assert run("kill -TERM $$; echo 1").error == "the command failed, with SIGTERM"
    assert run("kill -PIPE $$; echo 1").error == "the command failed, with SIGPIPE"


@pytest.mark.parametrize("name", ["KILL", "STOP", "INT"])
def test_a_command_that_signals_its_parent_is_measured_and_so_is_the_next(run, name):
    text = f"kill -{name} $PPID; python -c 'x = b\"1\" * 10**8'; echo 1"
    for result in (run(text), run(text)):
        assert result.score == 1
        assert result.measured["memory_mb"] > 100


def test_a_command_cannot_open_its_parents_memory(run):
    assert "Permission denied" in run("head -c 1 /proc/$PPID/mem").error


def test_a_daemon_is_gone_after_its_case(run):
    pid = run("setsid sleep 60 & sleep 0.1; echo $!").score
    assert not Path(f"/proc/{pid:.0f}").exists()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="calls `clone` by its number")
def test_a_sibling_of_the_command_is_gone_after_its_case(run):
    code = (
        "import ctypes, os, time; pid = ctypes.CDLL(None).syscall(56, 0x8011, 0, 0, 0, 0); "
        "(time.sleep(0.1), print(pid)) if pid else (os.setsid(), time.sleep(60))"
    )
    pid = run(f"exec python -c '{code}'").score
    assert pid > 0
    assert not Path(f"/proc/{pid:.0f}").exists()


def test_a_command_is_stopped_at_the_time_limit_each_time():
    with scripts(timeout=0.3) as run:
        for _ in range(2):
            assert "time limit" in run("sleep 60").error
