"""What the runner measures of an evaluation."""

import pytest

from tests.programs.evaluators import evaluated, started

WORK = "import time\nwhile time.process_time() < 0.3: pass\nhoard = b'x' * 200_000_000"


@pytest.fixture
def evaluator():
    with started() as running:
        yield running


def test_waiting_takes_wall_time_but_no_processor_time(evaluator):
    measured = evaluated(evaluator, "import time; time.sleep(0.3)").measured
    assert measured["seconds"] >= 0.3
    assert measured["cpu_seconds"] < measured["seconds"] / 2


@pytest.mark.parametrize(
    "program",
    [WORK, f"import subprocess, sys; subprocess.run([sys.executable, '-c', {WORK!r}])"],
    ids=["itself", "a process that it waits for"],
)
def test_work_and_memory_count_for_that_evaluation_only(evaluator, program):
    busy, idle = evaluated(evaluator, program).measured, evaluated(evaluator, "").measured
    assert busy["cpu_seconds"] > 0.25
    assert busy["memory_mb"] == pytest.approx(200, abs=20)
    assert idle["cpu_seconds"] < busy["cpu_seconds"] / 2
    assert idle["memory_mb"] < 10


def test_a_program_that_fails_is_measured_too(evaluator):
    result = evaluated(evaluator, f"{WORK}\nimport os; os._exit(1)")
    assert "ended early" in result.error
    assert result.measured["memory_mb"] > 150


def test_figures_in_the_childs_report_are_ignored(evaluator):
    program = """
import sys, time
time.sleep(0.1)
frame = sys._getframe()
while "outcome" not in frame.f_locals:
    frame = frame.f_back
frame.f_locals["outcome"].measured = {"seconds": 0.0}
"""
    assert evaluated(evaluator, program).measured["seconds"] >= 0.1
