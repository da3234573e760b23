"""A program of several files is evolved in a private view of its repository."""

import subprocess
from pathlib import Path

import pytest

import evolve
from tests.programs.evaluators import write_files
from tests.programs.projects import contents, edit, write_project
from tests.support import cli, proposed, run_with

LIBRARY = {
    "src/lib/__init__.py": "from lib.a import A\nfrom lib.b import B\n",
    "src/lib/a.py": "A = 1.0\n",
    "src/lib/b.py": "B = 2\n",
    "main.py": "import lib\nprint(lib.A + lib.B)\n",
}
KEYS = {"files": "src/**/*.py", "context": "src/lib/__init__.py", "command": "python main.py"}


@pytest.mark.slow
def test_edits_to_several_files_come_back_as_a_patch_and_the_folder_is_untouched(server):
    config = write_project(LIBRARY | {f"data/{n}.txt": "x" for n in range(2500)}, **KEYS)
    Path(config, "src/lib/b.py").write_bytes(b"# coding: latin-1\r\n# \xe9\r\nB = 2\r\n")
    before = contents(config)
    wrecks = "B = 5\nimport os\nos.remove('data/2499.txt')"
    server.script = [
        edit("A = 1.0", "A = 3.0", "src/lib/a.py") + edit("B = 2", wrecks),
        edit("from lib.a import A", "A = 99", "src/lib/__init__.py"),
    ]
    run = run_with(server, 2, config=config)
    assert (run.best.score, run.best.program) == (8, None)
    assert list(run.best.files) == ["src/lib/a.py", "src/lib/b.py"]
    assert "src/lib/__init__.py" in proposed(run)[1].error
    assert contents(config) == before
    cli("export", "run", "--to", "diff", "--out", "best.diff")
    subprocess.run(["git", "apply", "../best.diff"], cwd=config, check=True, capture_output=True)
    for name in run.best.files:
        assert Path(config, name).read_bytes() == Path("run/best_program", name).read_bytes()
    assert Path(config, "src/lib/b.py").read_bytes().startswith(b"# coding: latin-1\r\n# \xe9\r\n")


def test_a_candidate_comes_before_an_installed_copy_of_its_library(server, monkeypatch):
    config = write_project(LIBRARY, **KEYS)
    monkeypatch.setenv("PYTHONPATH", str(Path(config, "src").resolve()), prepend=":")
    server.script = [edit("B = 2", "B = 4")]
    assert run_with(server, config=config).best.score == 5


def test_an_evaluator_gets_the_root_of_the_view(server):
    evaluator = """\
from pathlib import Path

def evaluate(root):
    return {"combined_score": sum(int(Path(root, name).read_text()) for name in ("a", "b/c"))}
"""
    files = {"a": "1\n", "b/c": "2\n", "tools/evaluator.py": evaluator}
    config = write_project(files, files=["a", "b/c"], evaluator="tools/evaluator.py")
    server.script = ["b/c\n```\n7\n```"]
    assert run_with(server, config=config).best.score == 8


@pytest.mark.slow
def test_a_wildcard_skips_runs_environments_and_the_evaluator(server, monkeypatch):
    evaluator = "def evaluate(root):\n    return {'combined_score': 1}\n"
    others = {"env/pyvenv.cfg": "", "env/x.py": "", ".hidden/y.py": "", "evaluator.py": evaluator}
    monkeypatch.chdir(write_project({"a.py": "", "b/c.py": ""} | others, files="**/*.py"))
    server.script = ["no change"] * 2
    run_with(server, config=".")
    assert list(evolve.resume("run", calls=1).best.files) == ["a.py", "b/c.py"]


@pytest.mark.slow
def test_files_that_are_all_missing_are_written_from_the_description(server):
    config = write_project({}, files=["main.sh", "lib/n.sh"], command="sh main.sh")
    server.script = ["main.sh\n```sh\n. lib/n.sh\necho $n\n```\nlib/n.sh\n```sh\nn=4\n```"]
    assert run_with(server, config=config).best.score == 4
    cli("export", "run", "--to", "diff", "--out", "best.diff")
    subprocess.run(["git", "apply", "../best.diff"], cwd=config, check=True)
    assert Path(config, "lib/n.sh").read_text() == "n=4\n"


@pytest.mark.slow
def test_a_seed_is_a_folder_and_numbers_are_tuned_in_any_file():
    config = write_project(LIBRARY, top='workers = 1\nseeds = ["other"]', **KEYS)
    write_files({"other/src/lib/b.py": "B = 10\n"}, config)
    best = evolve.run(config, out="run", candidates=10).best
    assert best.files["src/lib/b.py"] == "B = 10\n"
    assert best.score > 11


def test_a_script_stays_executable_and_a_long_file_has_room_to_grow(server):
    config = write_project({"a": f"#!/bin/sh\n#{'x' * 60_000}\necho 1\n"}, file="a", command="./a")
    Path(config, "a").chmod(0o755)
    server.script = [edit("echo 1", "echo 2")]
    assert run_with(server, config=config).best.score == 2


def test_a_wildcard_leaves_tests_benchmarks_and_the_judge_alone(server):
    checkers = dict.fromkeys(["tests/a.py", "test_b.py", "bench/run.py", "grade.py"], "print(1)")
    keys = {"files": "**/*.py", "command": "python latest.py", "judge": "python grade.py"}
    config = write_project(checkers | {"latest.py": "", "benches_of_park.py": ""}, **keys)
    server.script = ["no change"]
    assert list(run_with(server, config=config).best.files) == ["benches_of_park.py", "latest.py"]


@pytest.mark.slow
def test_a_changed_header_counts_though_the_makefile_does_not_list_it(server):
    main = '#include <stdio.h>\n#include "k.h"\nint main(void) { printf("%d", K); }\n'
    files = {"k.h": "#define K 1\n", "main.c": main, "Makefile": "main: main.o\n"}
    config = write_project(files, file="k.h", build="make", command="./main")
    subprocess.run(["make"], cwd=config, check=True, capture_output=True)
    server.script = [edit("#define K 1", "#define K 7")]
    assert run_with(server, config=config).best.score == 7
