"""The writable view in which each evaluation works, and the candidate's place in it."""

import mmap
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from evolve_evaluator.program.workspace.view import View
from tests.programs.evaluators import RUNS_THE_PROGRAM, seen, started, write_files

FILES = {"data.txt": "7", "deep/er/note.txt": "8", "initial_program.py": "seen = 'original'"}
LISTING = """
def describe(path):
    if os.path.islink(path):
        return "link"
    return [os.stat(path).st_mode, open(path).read() if os.path.isfile(path) else None]
seen = str(sorted(
    (os.path.join(here, name), describe(os.path.join(here, name)))
    for top in (".", os.environ["TMPDIR"])
    for here, folders, files in os.walk(top)
    for name in [".", *folders, *files]
))
"""
CHANGES = {
    "a write that keeps size and time": (
        "was = os.stat('data.txt'); open('data.txt', 'w').write('9')\n"
        "os.utime('data.txt', ns=(was.st_atime_ns, was.st_mtime_ns))"
    ),
    "new files": "os.makedirs('a/b'); open('deep/new', 'w')",
    "a temporary file": "open(os.environ['TMPDIR'] + '/x', 'w')",
    "removal": "shutil.rmtree('deep'); os.remove('evaluator.py')",
    "modes": "for name in ('data.txt', 'deep/er', 'deep', os.getcwd()): os.chmod(name, 0)",
    "a swap": "os.rename('data.txt', 'x'); os.rename('deep', 'data.txt'); os.rename('x', 'deep')",
    "a link for a folder": "shutil.rmtree('deep'); os.symlink(OUTSIDE, 'deep')",
    "a link for a file": "os.remove('data.txt'); os.symlink(OUTSIDE + '/kept', 'data.txt')",
    "a link for itself": "os.remove(__file__); os.symlink(OUTSIDE + '/kept', __file__)",
    "a pipe for a file": "os.remove('data.txt'); os.mkfifo('data.txt')",
    "a write beside the evaluator": "open(os.path.dirname(sys.argv[0]) + '/data.txt', 'w')",
}


def contents(folder):
    paths = sorted(Path(folder).rglob("*"))
    return [(path, path.stat().st_mode, path.is_file() and path.read_text()) for path in paths]


@pytest.mark.parametrize("enabled", [True, False], ids=["sandbox", "no sandbox"])
def test_whatever_an_evaluation_does_is_gone_for_the_next_and_reaches_no_other_folder(enabled):
    write_files({"kept": "mine"}, "outside")
    outside = Path("outside").absolute()
    with started(FILES, enabled=enabled, write=[str(outside)]) as evaluator:
        fresh, theirs = seen(evaluator, LISTING), contents("task") + contents(outside)
        for name, change in CHANGES.items():
            seen(evaluator, f"OUTSIDE = {str(outside)!r}\n{change}")
            assert seen(evaluator, LISTING) == fresh, name
            assert contents("task") + contents(outside) == theirs, name


@pytest.mark.parametrize("top", [".", "/dev/shm"])
def test_a_write_through_mapped_memory_is_undone_on_a_disk_and_in_memory(top):
    if not os.access(top, os.W_OK):
        pytest.skip("this system has no such folder")
    write_files({"data": "1"}, "snapshot")
    with tempfile.TemporaryDirectory(dir=top) as folder:
        view = View(Path("snapshot"), Path(folder))
        with Path(folder, "data").open("r+b") as file, mmap.mmap(file.fileno(), 1) as memory:
            memory[0] += 1
        view.restore()
        assert Path(folder, "data").read_text() == "1"


def test_an_untouched_file_is_not_copied_again():
    with started(FILES) as evaluator:
        code = "seen = os.stat('data.txt').st_ctime_ns"
        assert seen(evaluator, code) == seen(evaluator, code)


def test_an_edit_by_the_user_during_the_run_does_not_reach_the_view():
    with started(FILES) as evaluator:
        Path("task/data.txt").write_text("edited")
        seen(evaluator, "os.remove('data.txt')")
        assert seen(evaluator, "seen = open('data.txt').read()") == "7"


def test_only_what_was_written_counts_against_the_disk():
    files = {f"{n}.txt": "x" * 600_000 for n in range(4)}
    with started(files, disk_mb=1) as evaluator:
        assert evaluator.evaluate("open('0.txt', 'a').write('x')").error is None
        result = evaluator.evaluate("for n in '01': open(n + '.txt', 'a').write('x')")
        assert "sandbox.disk_mb" in result.error


def test_a_large_file_can_be_written_too():
    with started({"large.txt": "x" * 6_000_000}) as evaluator:
        seen(evaluator, "open('large.txt', 'w')")
        assert seen(evaluator, "seen = os.path.getsize('large.txt')") == 6_000_000


def test_the_task_can_be_copied_into_a_temporary_folder():
    with started(FILES) as evaluator:
        code = "import tempfile\nseen = os.listdir(shutil.copytree('.', tempfile.mkdtemp() + '/a'))"
        assert sorted(seen(evaluator, code)) == [
            "data.txt",
            "deep",
            "evaluator.py",
            "initial_program.py",
        ]


@pytest.mark.parametrize(
    ("program", "exists", "place"),
    [
        ("initial_program.py", True, "initial_program.py"),
        ("src/solver.py", True, "src/solver.py"),
        ("new/solver.py", False, "new/solver.py"),
        ("../elsewhere/solver.py", True, "solver.py"),
        ("starting_program/solver.py", True, "solver.py"),
    ],
)
def test_the_candidate_takes_the_starting_programs_place(program, exists, place):
    with started({program: ""} if exists else {}, program) as evaluator:
        assert seen(evaluator, "seen = os.path.relpath(__file__)") == place


def test_a_program_from_outside_replaces_no_file_of_its_name():
    with started({"solver.py": "the task's"}, "../solver.py") as evaluator:
        assert seen(evaluator, "seen = open('solver.py').read()") == "the task's"


@pytest.mark.parametrize("opened", ["task", "task/src"])
def test_an_opened_folder_keeps_what_is_written_but_never_gets_the_candidate(opened):
    write = [str(Path(opened).absolute())]
    with started({"src/solver.py": "mine"}, "src/solver.py", write=write) as evaluator:
        seen(evaluator, "open('src/log', 'w')")
    assert Path("task/src/log").exists()
    assert Path("task/src/solver.py").read_text() == "mine"


def test_without_the_sandbox_hidden_files_keys_and_neighbours_are_still_found():
    files = {".env": "1", "config.yaml": "api_key: 2", "../near.txt": "3"}
    with started(files, enabled=False) as evaluator:
        assert seen(evaluator, f"seen = [open(n).read() for n in {list(files)}]") == [
            *files.values()
        ]


COMPARES = """\
import runpy
from pathlib import Path
HERE = Path(__file__).parent
{}
def evaluate(path):
    seen = [original, runpy.run_path(path)["seen"], Path(path).name]
    return {{"combined_score": 1, "seen": seen}}
"""
READERS = {
    "by path": ("original = runpy.run_path(HERE / 'initial_program.py')['seen']", {}),
    "from the working folder": ("original = runpy.run_path('initial_program.py')['seen']", {}),
    "by import": ("from initial_program import seen as original", {}),
    "by pattern": ("original = runpy.run_path(next(HERE.glob('initial_*')))['seen']", {}),
    "in a module": (
        "from tools import original",
        {
            "tools/__init__.py": "from .inner import original",
            "tools/inner.py": "from initial_program import seen as original",
        },
    ),
    "through a file": (
        "original = runpy.run_path(open('which.txt').read())['seen']",
        {"which.txt": "initial_program.py"},
    ),
}


@pytest.mark.parametrize("reader", READERS)
def test_an_evaluator_that_reads_the_starting_program_still_gets_the_original(reader):
    line, files = READERS[reader]
    with started(FILES | files | {"evaluator.py": COMPARES.format(line)}) as evaluator:
        code = "seen = open(os.path.dirname(__file__) + '/data.txt').read()"
        assert seen(evaluator, code) == ["original", "7", "initial_program.py"]


def test_an_evaluator_can_import_both_the_original_and_the_candidate_by_name():
    script = """\
import importlib, pathlib, sys
import initial_program
def evaluate(path):
    sys.path.append(str(pathlib.Path(path).parent))
    module = importlib.import_module(pathlib.Path(path).stem)
    return {"combined_score": 1, "seen": [initial_program.seen, module.seen]}
"""
    with started(FILES | {"evaluator.py": script}) as evaluator:
        assert seen(evaluator, "seen = 'new'") == ["original", "new"]


def test_an_evaluator_that_counts_on_the_name_candidate_program_gets_it():
    script = RUNS_THE_PROGRAM.replace("run_path(path)", "run_path('candidate_program.py')")
    with started(FILES | {"evaluator.py": script}) as evaluator:
        assert seen(evaluator, "seen = 'new'") == "new"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("javac"), reason="needs Java")
def test_a_public_class_of_java_compiles():
    script = """\
import subprocess
def evaluate(path):
    subprocess.run(["javac", "-J-Xmx128m", "-d", ".", path], check=True)
    return {"combined_score": float(subprocess.check_output(["java", "-Xmx128m", "Picker"]))}
"""
    text = "public class Picker { public static void main(String[] a) { System.out.print(2); } }"
    with started({"evaluator.py": script, "Picker.java": ""}, "Picker.java") as evaluator:
        assert evaluator.evaluate(text).score == 2
