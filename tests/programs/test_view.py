"""The writable view in which each evaluation works, and the candidate's place in it."""

import contextlib
import itertools
import mmap
import multiprocessing
import os
import random
import shutil
import socket
import stat
import sys
import tempfile
from pathlib import Path

import pytest

from evolve_evaluator.program.sandbox import namespaces
from evolve_evaluator.program.workspace import journal
from evolve_evaluator.program.workspace.view import View
from tests.programs.evaluators import RUNS_THE_PROGRAM, evaluated, seen, started, write_files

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


needs_inotify = pytest.mark.skipif(sys.platform != "linux", reason="needs inotify")
NAMES = ["a", "b", "c", "é\n"]


def tree(path):
    """Describe all that a rollback must put back, without following a link."""
    status = path.lstat()
    if stat.S_ISDIR(status.st_mode):
        return status.st_mode, {each.name: tree(each) for each in path.iterdir()}
    if stat.S_ISFIFO(status.st_mode):
        return "pipe"
    content = path.readlink() if path.is_symlink() else path.read_bytes()
    return status.st_mode, status.st_mtime_ns, content


def without_pipes(described):
    if not isinstance(described[1], dict):
        return described
    mode, entries = described
    return mode, {name: without_pipes(each) for name, each in entries.items() if each != "pipe"}


def view_of(files):
    write_files(files, "snapshot")
    Path("above/view").mkdir(parents=True)
    return View(Path("snapshot"), Path("above/view").absolute())


def written(view):
    return sorted(size for size in view.written_sizes() if size is not None)


def change_at_random(rng, top, outside):
    """Do one of the things that a program can do in `top`. `outside` is left as it was."""
    below = [Path(here, name) for here, *lists in os.walk(top) for name in itertools.chain(*lists)]
    paths = [top, *sorted(below)]
    folder = rng.choice([path for path in paths if stat.S_ISDIR(path.lstat().st_mode)])
    files = [path for path in paths if stat.S_ISREG(path.lstat().st_mode)]
    new = folder / rng.choice(NAMES)
    old = rng.choice(paths[1:] or [new])
    file = rng.choice(files or [outside / "missing/file"])

    def create():
        with new.open("xb") as opened:
            opened.write(rng.randbytes(rng.randint(1, 9)))

    def write_unseen():
        was = file.stat()
        file.write_bytes(rng.randbytes(was.st_size))
        os.utime(file, ns=(was.st_atime_ns, was.st_mtime_ns))

    def write_mapped():
        with file.open("r+b") as opened, mmap.mmap(opened.fileno(), 1) as memory:
            memory[0] ^= 1

    def write_through_a_link():
        (outside / "link").hardlink_to(file)
        try:
            (outside / "link").write_bytes(rng.randbytes(3))
        finally:
            (outside / "link").unlink()

    def change_while_away():
        away = old.rename(outside / "away")
        if stat.S_ISDIR(away.lstat().st_mode):
            change_at_random(rng, away, outside)
        away.rename(old)

    def replace_with_a_link():
        if stat.S_ISDIR(old.lstat().st_mode):
            shutil.rmtree(old)
            old.symlink_to(outside)

    changes = [
        *[create, new.mkdir, lambda: old.rename(new)] * 3,
        write_unseen,
        write_mapped,
        write_through_a_link,
        replace_with_a_link,
        old.unlink,
        lambda: os.truncate(file, rng.randint(1, 9)),
        lambda: os.utime(old, (1, rng.randrange(10**9)), follow_symlinks=False),
        lambda: file.chmod(rng.choice([0o400, 0o644, 0o755])),
        lambda: folder.chmod(rng.choice([0o700, 0o755])),
        lambda: new.symlink_to(rng.choice([outside / "kept", "..", "nowhere"])),
        lambda: new.hardlink_to(file),
        lambda: os.mkfifo(new),
    ]
    if not os.path.lexists(outside / "away"):
        changes.append(change_while_away)
    with contextlib.suppress(OSError):
        rng.choice(changes)()


def refuse_every(period, real):
    calls = itertools.count(1)

    def call(*args):
        if next(calls) % period == 0:
            raise OSError("refused")
        return real(*args)

    return call


@pytest.mark.parametrize("top", [".", "/dev/shm"])
@pytest.mark.parametrize("inotify", ["working", "missing", "out of watches", "flooded"])
def test_random_changes_are_undone_by_rollback_and_restore(inotify, top, monkeypatch):
    if not os.access(top, os.W_OK):
        pytest.skip("this system has no such folder")
    if inotify == "missing":
        monkeypatch.setattr(journal, "_Inotify", refuse_every(1, None))
    elif inotify == "out of watches":
        monkeypatch.setattr(journal._Inotify, "add", refuse_every(150, journal._Inotify.add))
    elif inotify == "flooded":
        monkeypatch.setattr(journal, "_MAX_EVENTS", 30)
    rng = random.Random(f"{inotify} {top} 0")
    write_files(dict.fromkeys(["a/a/a", "a/a/b", "a/b", "b/c", "c"], "start"), "snapshot")
    Path("snapshot/b/a").symlink_to("../a")
    with tempfile.TemporaryDirectory(dir=Path(top).absolute()) as base:
        folder, outside, store = (Path(base, name) for name in ("view", "outside", "store"))
        folder.mkdir()
        write_files({"kept": "mine"}, outside)
        view = View(Path("snapshot"), folder)
        wanted = snapshot = tree(Path("snapshot"))
        theirs = tree(outside)
        for step in range(150):
            for _ in range(rng.randrange(8)):
                change_at_random(rng, folder, outside)
                if rng.random() < 0.2:
                    written(view)
            action = rng.choices(["rollback", "checkpoint", "restore"], [6, 2, 1])[0]
            if action == "checkpoint":
                wanted = without_pipes(tree(folder))
                view.checkpoint(store)
            elif action == "restore":
                wanted = snapshot
                view.restore()
            else:
                view.rollback()
            assert tree(folder) == wanted, (step, action)
            assert written(view) == [], (step, action)
        assert tree(outside) == theirs
        assert tree(Path("snapshot")) == snapshot


@needs_inotify
def test_a_case_costs_no_listing_and_no_look_at_an_untouched_file(monkeypatch):
    view = view_of({f"data/{n}": "1" for n in range(20)})
    view.checkpoint(Path("store"))
    write_files({"data/scratch": "12", "data/7": "123"}, view.folder)
    looked_at, lstat = set(), os.lstat
    with monkeypatch.context() as patch:
        patch.delattr(os, "scandir")
        patch.delattr(os, "listdir")
        patch.setattr(os, "lstat", lambda path: looked_at.add(Path(path).name) or lstat(path))
        assert written(view) == [2, 3]
        view.rollback()
    assert looked_at == {"view", "data", "scratch", "7"}


def test_what_a_case_wrote_is_counted_as_it_grows_and_the_build_is_not():
    view = view_of(FILES)
    write_files({"built": "1"}, view.folder)
    view.checkpoint(Path("store"))
    write_files({"new/er/log": "12"}, view.folder)
    assert written(view)[0] == 2
    write_files({"new/er/log": "123"}, view.folder)
    assert written(view)[0] == 3


def test_the_store_holds_only_what_the_last_build_changed_and_nothing_after_restore():
    view, store = view_of(FILES), Path("stores/one")
    write_files({"left over": "0"}, store)
    for text in "12":
        write_files({"built": text}, view.folder)
        view.checkpoint(store)
        assert [path.read_text() for path in store.iterdir()] == [text]
    view.restore()
    assert list(store.iterdir()) == []


@needs_inotify
def test_a_change_that_a_full_queue_lost_is_undone():
    room = int(Path("/proc/sys/fs/inotify/max_queued_events").read_text())
    if room > journal._MAX_EVENTS:
        pytest.skip("this system's queue is longer than a journal reads")
    view = view_of(FILES)
    view.rollback()
    for _ in range(room // 2):
        os.utime(view.folder / "data.txt")
        os.utime(view.folder / "deep")
    write_files({"deep/er/note.txt": "lost"}, view.folder)
    view.rollback()
    assert tree(view.folder) == tree(Path("snapshot"))


@pytest.mark.parametrize("gone", ["above", "above/view"])
@pytest.mark.parametrize("take_away", [shutil.rmtree, lambda path: Path(path).rename("away")])
def test_a_view_that_was_replaced_whole_is_put_back_and_watched_again(gone, take_away):
    view = view_of(FILES)
    view.rollback()
    take_away(gone)
    for name in ("first", "second"):
        write_files({name: "1"}, view.folder)
        view.rollback()
        assert tree(view.folder) == tree(Path("snapshot"))


def test_a_checkpoint_does_not_follow_a_link_in_place_of_the_view():
    view = view_of(FILES)
    view.folder.rename("outside")
    view.folder.symlink_to("../outside")
    view.checkpoint(Path("store"))
    assert list(view.folder.iterdir()) == []
    assert tree(Path("outside")) == tree(Path("snapshot"))


@pytest.mark.parametrize(("name", "levels"), [("d", 1200), ("d" * 250, 30)], ids=["many", "long"])
def test_a_checkpoint_drops_sockets_and_the_depths_of_folders(name, levels, monkeypatch):
    view, store = view_of(FILES), Path("store").absolute()
    with monkeypatch.context() as patch, socket.socket(socket.AF_UNIX) as server:
        patch.chdir(view.folder)
        server.bind("socket")
        for _ in range(levels):
            Path(name).mkdir()
            os.chdir(name)
    view.checkpoint(store)
    built = tree(view.folder)
    assert "socket" not in built[1]
    shutil.rmtree(view.folder / name)
    view.rollback()
    assert tree(view.folder) == built


def roll_back_closed_folders():
    if sys.platform == "linux":
        # Root would pass through any mode, so all capabilities go.
        version = namespaces._CAPABILITY_VERSION.to_bytes(4, sys.byteorder)
        namespaces.call_libc("capset", version + bytes(4), bytes(24))
    view = view_of(FILES)
    write_files({"cache/module": "1", "closed/inner": "2", "unreadable": "3"}, view.folder)
    for name, mode in {"cache": 0o555, "closed": 0, "unreadable": 0}.items():
        (view.folder / name).chmod(mode)
    view.checkpoint(Path("store"))
    built = tree(view.folder)
    assert stat.S_IMODE(built[1]["cache"][0]) == 0o555
    assert "inner" in built[1]["closed"][1]
    assert "unreadable" not in built[1]
    write_files({"cache/module": "changed", "deep/er/new": "4"}, view.folder)
    for name in ("deep/er", "deep", "."):
        (view.folder / name).chmod(0)
    view.rollback()
    assert tree(view.folder) == built
    view.restore()
    assert tree(view.folder) == tree(Path("snapshot"))


def test_read_only_and_closed_folders_are_put_back_for_a_user_who_is_not_root():
    child = multiprocessing.get_context("fork").Process(target=roll_back_closed_folders)
    child.start()
    child.join()
    assert child.exitcode == 0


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
        assert evaluated(evaluator, "open('0.txt', 'a').write('x')").error is None
        result = evaluated(evaluator, "for n in '01': open(n + '.txt', 'a').write('x')")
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
        assert evaluated(evaluator, text).score == 2
