"""An evaluator's slow imports are paid once, wherever that changes no result."""

import sys
from pathlib import Path

import pytest

from evolve_evaluator.processes.children import OWN_PYTHONPATH
from tests.programs.evaluators import RUNS_THE_PROGRAM, evaluated, seen, started, write_files
from tests.programs.projects import write_project
from tests.support import proposed, run_with

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps imports")

SLOW = "import os, time\ntime.sleep(0.12)\nPID = os.getpid()\n"
IS_KEPT = "import slow; seen = slow.PID != os.getpid()"


def with_imports(opening="import slow", slow="", files=None, **sandbox):
    """Start an evaluator that begins with `opening`, beside a module `slow` that ends as given."""
    texts = {"evaluator.py": f"{opening}\n{RUNS_THE_PROGRAM}", "slow.py": SLOW + slow}
    return started(texts | (files or {}), **sandbox)


@pytest.mark.parametrize("enabled", [True, False])
def test_a_slow_import_is_done_once(enabled):
    log = Path("log.txt").absolute()
    counting = f"with open({str(log)!r}, 'a') as log: log.write('x')"
    with with_imports(slow=counting, write=[str(log)], enabled=enabled) as evaluator:
        assert [seen(evaluator, f"seen = {n}") for n in range(3)] == [0, 1, 2]
    assert log.read_text() == "x"


@pytest.mark.parametrize(
    "opening",
    [
        "from package import slow",
        "import os, sys\nHERE = os.path.dirname(__file__)\n"
        "sys.path.insert(0, HERE + '/package')\nimport slow",
        "try:\n    import absent\nexcept ImportError:\n    import slow",
        "import installed as slow",
    ],
)
def test_the_usual_ways_to_import_are_kept(monkeypatch, opening):
    write_files({"installed.py": SLOW}, "site")
    monkeypatch.setenv(OWN_PYTHONPATH, str(Path("site").absolute()))
    files = {"package/__init__.py": "", "package/slow.py": SLOW}
    with with_imports(opening, files=files) as evaluator:
        assert seen(evaluator, "import evaluator; seen = evaluator.slow.PID != os.getpid()")


def test_a_slow_import_runs_in_the_sandbox_and_so_do_its_forks():
    Path("secret").write_text("key")
    reading = f"open({str(Path('secret').absolute())!r})"
    with with_imports(slow=f"try: KEY = {reading}.read()\nexcept OSError: KEY = 0") as evaluator:
        assert seen(evaluator, IS_KEPT)
        assert seen(evaluator, "import slow; seen = slow.KEY") == 0
        assert "The sandbox denies" in evaluated(evaluator, reading).error


def test_no_state_and_no_process_passes_to_the_next_evaluation():
    with with_imports(slow="NOTES = []") as evaluator:
        daemon = "seen = subprocess.Popen(['sleep', '60'], start_new_session=True).pid"
        pid = seen(evaluator, f"import slow; slow.NOTES.append(1); open('left', 'w')\n{daemon}")
        assert not Path(f"/proc/{pid}").exists()
        assert seen(evaluator, "import slow; seen = slow.NOTES") == []
        assert not seen(evaluator, "seen = os.path.exists('left')")


def test_a_fork_is_metered_and_its_output_and_crash_are_reported():
    with with_imports(slow="print('loading')") as evaluator:
        result = evaluated(
            evaluator, "import os\nx = b'x' * 10**8\nprint('own', flush=True)\nos._exit(3)"
        )
    assert result.error == "it ended early, with exit code 3"
    assert result.feedback == "the end of its output:\nown"
    assert result.measured["memory_mb"] == pytest.approx(100, abs=20)


@pytest.mark.parametrize(
    "loading",
    [
        "from solver import VALUE",
        "try: from solver import VALUE\nexcept Exception: VALUE = None",
        "import subprocess\nVALUE = int(subprocess.check_output(['cat', 'solver.py'])[8:])",
        "VALUE = int(open('built').read()[8:]) if os.path.exists('built') else None",
    ],
    ids=["import", "optional import", "subprocess", "built file"],
)
@pytest.mark.slow
def test_an_import_that_reads_the_program_is_done_for_each_program(server, loading):
    texts = {
        "solver.py": "VALUE = 1\n",
        "slow.py": SLOW + loading,
        "evaluator.py": "import slow\ndef evaluate(path): return {'combined_score': slow.VALUE}",
    }
    server.script = [f"```python\nVALUE = {value}\n```" for value in (2, 3)]
    config = write_project(
        texts, files=["solver.py"], evaluator="evaluator.py", build="cp solver.py built"
    )
    assert [each.score for each in proposed(run_with(server, 2, config=config))] == [2, 3]


@pytest.mark.parametrize(
    "module",
    [
        "import threading, time\nthreading.Thread(target=time.sleep, args=[60]).start()",
        "import subprocess\nserver = subprocess.Popen(['sleep', '60'])",
        "import tempfile\nfolder = tempfile.mkdtemp()",
        "with open('table', 'w') as file: file.write('1')",
        "rows = open('slow.py')",
        "import mmap\nshared = mmap.mmap(-1, 10)",
        "import evaluator",
        "import random\nDRAWN = random.random()",
    ],
    ids=["thread", "process", "folder", "file", "open file", "memory", "evaluator", "drawn"],
)
def test_what_a_fork_would_lose_or_share_is_imported_anew_but_not_what_came_before(module):
    files = {"later.py": f"import os\nPID = os.getpid()\n{module}"}
    with with_imports("import slow\nimport later", files=files) as evaluator:
        assert seen(evaluator, "import later; seen = later.PID == os.getpid()")
        assert seen(evaluator, IS_KEPT)


def test_an_import_that_fails_is_reported_by_each_evaluation():
    with with_imports(slow="raise ValueError('no data')") as evaluator:
        assert "ValueError: no data" in evaluated(evaluator, "").error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("making", "varies"),
    [
        ("rng = random", True),
        ("rng = np.random", True),
        ("rng = np.random.default_rng()", True),
        ("rng = np.random.RandomState()", True),
        ("rng = random.Random()", True),
        ("rng = np.random.default_rng(int(time.time()))", True),
        ("rng = random; rng.seed(1)", False),
        ("rng = np.random; rng.seed(1); rng.random(9)", False),
        ("rng = np.random.default_rng(1)", False),
        ("rng = np.random.default_rng(0x87351080E25CB0FAD77A44A3BE03B491)", False),
        ("rng = random.Random(1)", False),
    ],
)
def test_random_numbers_vary_just_as_they_would_after_a_new_import(making, varies):
    with with_imports(slow=f"import random, numpy as np\n{making}") as evaluator:
        first, second = (seen(evaluator, "import slow; seen = slow.rng.random()") for _ in "12")
        assert (first != second) == varies
        assert seen(evaluator, IS_KEPT)


@pytest.mark.parametrize(
    "change",
    [
        "os.kill(slow.PID, signal.SIGKILL)",
        "os.kill(slow.PID, signal.SIGSTOP)",
        "os.kill(slow.PID, signal.SIGINT)",
        "resource.prlimit(slow.PID, resource.RLIMIT_FSIZE, (0, 0))",
    ],
)
def test_a_program_that_disturbs_the_kept_process_harms_no_later_one(change):
    with with_imports() as evaluator:
        assert seen(evaluator, IS_KEPT)
        seen(evaluator, f"import resource, signal, slow\n{change}")
        assert seen(evaluator, f"with open('note', 'w') as file: file.write('1')\n{IS_KEPT}")


def test_a_program_cannot_open_the_memory_of_the_kept_process():
    with with_imports() as evaluator:
        result = evaluated(evaluator, "import slow; open(f'/proc/{slow.PID}/mem', 'rb')")
    assert "Permission denied" in result.error


def test_a_library_that_programs_import_stays_loaded_beside_a_slow_import():
    with with_imports() as evaluator:
        assert not seen(evaluator, "seen = 'wave' in sys.modules; import wave, netrc")
        assert seen(evaluator, "seen = 'wave' in sys.modules")


def test_a_generator_that_is_loaded_after_the_opening_varies_too():
    with with_imports() as evaluator:
        drawn = {seen(evaluator, "import numpy; seen = numpy.random.random()") for _ in range(3)}
    assert len(drawn) == 3
