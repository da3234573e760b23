"""Each evaluation begins with the caches that the start has filled, and with no other program's."""

from pathlib import Path

import pytest

from tests.programs.evaluators import RUNS_THE_PROGRAM, evaluated, seen, started
from tests.programs.projects import numbered_cases, write_project
from tests.support import proposed, run_with

COMPILER = """\
cache="$HOME/.cache/compiler"
mkdir -p "$cache"
ls "$cache" > found
for source in "$@"; do
  touch "$cache/$(cat "$source")"
done
"""
"""This compiler lists its cache in the file `found`, and then caches each source by its text."""
CACHES = "import os; os.makedirs(os.path.expanduser('~/.cache/{}'), exist_ok=True)\n"
LISTS = "seen = sorted(os.listdir(os.path.expanduser('~/.cache')))"


@pytest.mark.slow
def test_a_build_finds_the_starts_cache_and_no_other_programs(server):
    config = write_project(
        {"compile.sh": COMPILER, "library": "library", "a.txt": "start"},
        files=["a.txt"],
        build="sh compile.sh library a.txt",
        command="echo $(cat found); echo 1",
    )
    server.script = ["```\nfirst\n```", "```\nsecond\n```"]
    for record in proposed(run_with(server, 2, config=config)):
        assert "printed: library start" in record.feedback.splitlines()


@pytest.mark.slow
def test_a_judge_has_a_cache_of_its_own_from_a_training_case(server):
    config = write_project(
        {"compile.sh": COMPILER, "a.txt": "start"}
        | numbered_cases([7])
        | numbered_cases([8], "valid"),
        files=["a.txt"],
        command="ls ~/.cache 2>/dev/null | wc -l",
        judge="sh compile.sh {case}; found=$(grep . found || echo 0); "
        """printf '{"judge": %s, "program": %s}' $found $(cat)""",
        cases="train",
        validation_cases="valid",
    )
    server.script = ["```\nfirst\n```"]
    (record,) = proposed(run_with(server, config=config))
    assert record.metrics["judge"] == 7
    assert record.metrics["program"] == 0


def test_the_program_that_first_writes_a_cache_does_not_fill_the_kept_one():
    with started({"initial_program.py": CACHES.format("start")}) as evaluator:
        assert seen(evaluator, CACHES.format("first") + LISTS) == ["first", "start"]
        assert seen(evaluator, "shutil.rmtree(os.path.expanduser('~/.cache')); seen = 1")
        assert seen(evaluator, LISTS) == ["start"]


def test_a_task_that_writes_no_cache_gets_no_extra_evaluation():
    log = Path("log.txt").absolute()
    counts = f"with open({str(log)!r}, 'a') as log: log.write('x')\n"
    with started({"initial_program.py": counts}, write=[str(log)]) as evaluator:
        evaluated(evaluator, counts)
    assert log.read_text() == "x"


@pytest.mark.parametrize(
    "files",
    [{}, {"initial_program.py": CACHES.format("start") + "1 / 0"}],
    ids=["missing", "failing"],
)
def test_a_start_that_does_not_work_fills_no_cache_and_fails_no_program(files):
    with started(files) as evaluator:
        assert seen(evaluator, CACHES.format("first") + LISTS) == ["first"]
        assert seen(evaluator, CACHES.format("second") + LISTS) == ["second"]


@pytest.mark.slow
def test_numba_loads_the_tasks_functions_but_none_that_holds_the_starts_code(server):
    cached = "import numba\n{}\n@numba.njit(cache=True)\ndef f(): return {}\n"
    files = {
        "solver.py": "VALUE = 1\n",
        "fixed.py": cached.format("", 5),
        "between.py": "from solver import VALUE\n",
        "scoring.py": cached.format("from between import VALUE", "VALUE"),
        "evaluator.py": "import fixed\ndef evaluate(path):\n"
        "    import scoring\n"
        "    fixed.f()\n"
        "    return {'combined_score': scoring.f(), 'hits': len(fixed.f.stats.cache_hits)}\n",
    }
    config = write_project(files, files=["solver.py"], evaluator="evaluator.py")
    server.script = [f"```python\nVALUE = {value}\n```" for value in (2, 3)]
    records = proposed(run_with(server, 2, config=config))
    assert [each.metrics["hits"] for each in records] == [1, 1]
    assert [each.score for each in records] == [2, 3]


def test_an_import_that_fills_a_cache_is_kept_once_the_cache_is():
    slow = CACHES.format("fonts") + "import time; time.sleep(0.12); PID = os.getpid()"
    evaluator_text = f"import slow\n{RUNS_THE_PROGRAM}"
    files = {"initial_program.py": "", "slow.py": slow, "evaluator.py": evaluator_text}
    with started(files) as evaluator:
        assert seen(evaluator, "import slow; seen = slow.PID != os.getpid()")
