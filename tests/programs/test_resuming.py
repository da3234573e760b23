"""A resume tells from the files' contents whether the task is still the same."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import evolve
from evolve.config.loading import load_config
from evolve.lifecycle.kinds import setup_for
from evolve_evaluator.errors import InputError
from tests.programs.evaluators import write_files
from tests.programs.projects import solver, write_project, write_solver
from tests.support import (
    COMMAND,
    case,
    cli,
    guess,
    kill_and_outlive,
    run_with,
    started,
    wait_for,
    write_task,
)

BENCHMARK = '''\
"""See README.md."""
import glob
for name in ["rules.md", "extra.txt", *glob.glob("data/*.log")]:
    pass
'''
FILES = {
    "solve.sh": "",
    "bench.py": BENCHMARK,
    "lib/util.h": "",
    "data/a.log": "",
    "train/0.in": "",
    "train/1.in": "",
    "train/0.ans": "",
    "tests/test_a.py": "",
    "rules.md": "",
    "README.md": "",
    "docs/guide.txt": "",
    "faster.diff": "",
    "report.html": "",
    "run.log": "",
    "trace.txt": "",
    "cache/table.bin": "",
}
KEYS = {
    "files": "solve.sh",
    "check": "pytest tests",
    "command": "python bench.py {case} >> trace.txt",
    "cases": "train",
    "hidden": "train/*.ans",
    "top": '[sandbox]\nwrite = ["cache", "trace.txt"]',
}


def changes_after(act):
    config = load_config(write_project(FILES, **KEYS))
    stored = setup_for(config).source.inventory().hashes()
    act()
    return setup_for(config).source.inventory().changes(stored, is_copy=False)


def write(name):
    return lambda: write_files({name: "# new\n"}, "project")


@pytest.mark.parametrize(
    "name", ["solve.sh", "lib/util.h", "data/a.log", "train/0.in", "train/0.ans", "rules.md"]
)
def test_a_changed_file_is_named(name):
    assert changes_after(write(name)) == {"changed": [name]}


@pytest.mark.parametrize("name", ["train/2.in", "extra.txt", "data/b.log", "tests/test_b.py"])
def test_a_new_file_that_the_task_names_or_matches_is_named(name):
    assert changes_after(write(name)) == {"added": [name]}


@pytest.mark.parametrize("name", ["train/1.in", "lib/util.h"])
def test_a_removed_file_is_named(name):
    assert changes_after(Path("project", name).unlink) == {"removed": [name]}


@pytest.mark.parametrize(
    "name",
    [
        *("README.md", "docs/guide.txt", "faster.diff", "report.html", "run.log", "config.toml"),
        *("cache/table.bin", "cache/new.bin", "trace.txt"),
        *("train/0.in~", "tests/test_a.py.bak", "best.py", "plots/a.png", os.fsdecode(b"\xff")),
    ],
    ids=ascii,
)
def test_what_cannot_affect_a_score_is_no_change(name):
    assert changes_after(write(name)) == {}


def test_a_touched_file_is_no_change():
    assert changes_after(lambda: os.utime("project/train/0.in", (1, 1))) == {}


@pytest.mark.slow
def test_changed_data_is_noticed_though_the_start_scores_the_same(server):
    task = Path(case("resume-changed-data")).parent
    server.respond = lambda request: (task / "reply.md").read_text()
    assert run_with(server, config=task).best.score == 3
    (task / "goal.txt").write_text("8\n")
    with pytest.raises(InputError, match=r"changed goal\.txt.*--rescore"):
        evolve.resume("run", calls=1)
    assert evolve.resume("run", rescore=True).best.score == 0


@pytest.mark.slow
def test_a_start_that_scores_differently_gets_only_a_notice(server, caplog):
    Path("offset").write_text("1")
    evaluator = f"""\
    def evaluate(path):
        return {{"combined_score": float(open({str(Path("offset").resolve())!r}).read())}}
    """
    server.respond = lambda request: guess(f"return {request.number}")
    run_with(server, config=write_task(evaluator), settings={"sandbox.read": ["offset"]})
    Path("offset").write_text("2")
    assert evolve.resume("run", calls=1).calls == 2
    assert "The start scores differently now" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("redirect", ["> task/output.txt 2>&1", "2>&1 | tee task/output.txt"])
def test_the_runs_own_output_is_no_change(redirect):
    command = shlex.join([*COMMAND, "run", write_task(), "--candidates", "2", "--out", "run"])
    subprocess.run(f"{command} {redirect}", shell=True, check=True, capture_output=True)
    cli("resume", "run", "--candidates", 1)


@pytest.mark.slow
def test_a_rescore_takes_a_removed_case_out_of_the_runs_copy(server):
    server.respond = lambda request: solver(f"echo {request.number}")
    config = write_solver([1, 2])
    run_with(server, config=config)
    Path(config, "train/01.in").unlink()
    evolve.resume("run", rescore=True)
    shutil.rmtree(config)
    assert list(evolve.resume("run", calls=1).best.cases) == ["train/00.in"]


@pytest.mark.slow
def test_a_rescore_writes_an_open_request_anew_and_keeps_a_saved_answer():
    flags = ["--model", "manual", "--llm-only", "--calls", 2, "--set", "llm.concurrency=2"]
    first, second = (Path(f"run/exchange/000{number}.prompt.md") for number in (1, 2))
    with started("run", write_task(), *flags, "--workers", 1, "--out", "run") as process:
        wait_for(second.exists)
        kill_and_outlive(process)
    Path("run/exchange/0001.reply.md").write_text(guess("return 7.0"))
    evaluator = Path("task/evaluator.py")
    evaluator.write_text(evaluator.read_text().replace("3.25", "7.125"))
    with started("resume", "run", "--rescore"):
        wait_for(lambda: evolve.open_run("run").best.score == -0.125)
        wait_for(second.exists)
    assert "-6.125" in second.read_text()
    assert "-2.25" in first.read_text()
