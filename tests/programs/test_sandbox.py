"""Each of the sandbox's promises, against files, variables and listeners that are set up here."""

import os
import socket
import sys
import uuid
from pathlib import Path

import psutil
import pytest

import evolve
from evolve_evaluator.processes.children import OWN_PYTHONPATH
from tests.programs.evaluators import RUNS_THE_PROGRAM, evaluated, seen, started, write_files
from tests.support import cli, guess, proposed, run_with, write_task

SECRET = "the-test's-own-secret"


def attempt(server, bodies, task=None, **settings):
    """Evaluate one program for each of the named `bodies`, and return their records by name."""
    server.script = [
        guess(f"import os, socket, subprocess, sys, time\n{body}\nreturn 2")
        for body in bodies.values()
    ]
    run = run_with(server, len(bodies), config=task or write_task(), settings=settings)
    return dict(zip(bodies, proposed(run), strict=True))


@pytest.fixture
def world(tmp_path, monkeypatch):
    """Set up files, a variable and listeners outside the task, and yield code to reach each."""
    monkeypatch.setenv("MY_TOKEN", SECRET)
    for folder in ("private", "outbox"):
        Path(folder).mkdir()
    Path("private/note.txt").write_text(SECRET)
    write_task(data__txt="7", __env=SECRET, config__yaml=f"llm: {{api_key: {SECRET}}}")
    Path("task/link.txt").symlink_to(tmp_path / "private" / "note.txt")
    with (
        socket.create_server(("127.0.0.1", 0)) as tcp,
        socket.socket(type=socket.SOCK_DGRAM) as udp,
    ):
        udp.bind(("127.0.0.1", 0))
        yield {
            "read": f"open({str(tmp_path / 'private' / 'note.txt')!r}).read()",
            "write": f"open({str(tmp_path / 'outbox' / 'new')!r}, 'w')",
            "variable": "os.environ['MY_TOKEN']",
            "tcp": f"socket.create_connection({tcp.getsockname()}, 5)",
            "udp": f"socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {udp.getsockname()})",
        }


def test_what_is_outside_is_denied_and_the_error_names_the_setting(server, world, tmp_path):
    task, run = tmp_path / "task", tmp_path / "run"
    attempts = world | {
        "hidden file": f"open({str(task / '.env')!r})",
        "link out of the task": "open('link.txt')",
        "key in a config": "assert 'secret' in open('config.yaml').read()",
        "the run": f"open({str(run / 'run.db')!r}, 'rb')",
        "a task's file": f"open({str(task / 'data.txt')!r}, 'w')",
        "the evaluator": f"open({str(task / 'evaluator.py')!r}, 'a')",
        "removal": f"os.remove({str(run / 'run.db')!r})",
        "our environment": f"open('/proc/{os.getpid()}/environ').read()",
        "through a shell": f"assert not os.system('cat {tmp_path}/private/note.txt')",
    }
    records = attempt(server, attempts, "task")
    assert [name for name, record in records.items() if record.status != "rejected"] == []
    settings = {
        "read": "read",
        "write": "write",
        "variable": "env",
        "tcp": "network",
        "udp": "network",
    }
    for name, setting in settings.items():
        assert f"sandbox.{setting}" in records[name].error
    assert Path("task/data.txt").read_text() == "7"
    assert list(Path("outbox").iterdir()) == []
    stored = [path.read_bytes() for path in Path("run").rglob("*") if path.is_file()]
    assert not any(SECRET.encode() in content for content in stored)


@pytest.mark.parametrize(
    "settings",
    [
        {"read": ["private"], "write": ["outbox"], "env": ["MY_TOKEN"], "network": True},
        {"enabled": False},
    ],
    ids=["opened", "off"],
)
def test_the_same_is_allowed_when_asked_for(server, world, settings, caplog):
    relative = {"relative": "open(os.path.dirname(sys.argv[0]) + '/../private/note.txt')"}
    records = attempt(server, world | relative, "task", sandbox=settings)
    assert [record.error for record in records.values() if record.error] == []
    assert "The sandbox is" in caplog.text


def test_each_evaluation_has_fresh_folders_and_finds_the_tasks_files(server):
    body = """
import tempfile
assert os.path.expanduser('~') == tempfile.gettempdir()
os.mkdir(os.path.expanduser('~/cache'))
assert open('data.txt').read() == open(os.path.dirname(sys.argv[0]) + '/data.txt').read() == '7'
os.makedirs('left/over')
os.chmod('left', 0)
raise ValueError('in ' + os.getcwd()[1:])
"""
    records = attempt(server, {"first": body, "second": body + "1"}, write_task(data__txt="7"))
    assert all("ValueError: in " in record.error for record in records.values())
    assert not Path("/" + records["first"].error.rpartition(" in ")[2]).parents[1].exists()


def test_modes_and_shared_memory_are_out_of_reach_where_linux_offers_namespaces(server, tmp_path):
    if os.system("unshare --user --map-root-user --mount true 2>/dev/null"):
        pytest.skip("this system offers no namespaces")
    shared = Path("/dev/shm") / f"test-{uuid.uuid4().hex}"
    bodies = {
        "mode": f"os.chmod({str(tmp_path / 'task' / 'evaluator.py')!r}, 0)",
        "write": f"open({str(shared)!r}, 'w')",
        "read": f"open({str(shared)!r})",
    }
    statuses = [record.status for record in attempt(server, bodies).values()]
    assert statuses == ["rejected", "ok", "rejected"]
    assert not shared.exists()


MISBEHAVIOUR = {
    "loops": ("while True: pass", "time limit of 2 s (worker.timeout)"),
    "crashes": ("import ctypes; ctypes.string_at(0)", "SIGSEGV"),
    "exits": ("sys.exit(0)", "SystemExit"),
    "exits hard": ("os._exit(0)", "ended early"),
    "forks": ("for _ in range(9): os.fork()\ntime.sleep(60)", "over 256 processes"),
    "floods": ("while True: print('x' * 9999)", "printed more than 10 MB"),
    "one large file": ("open('big', 'wb').write(bytes(30_000_000))", "sandbox.disk_mb"),
    "many files": (
        "for n in range(9): open(str(n), 'wb').write(bytes(9_000_000))",
        "sandbox.disk_mb",
    ),
    "memory": ("hoard = b'x' * 700_000_000; time.sleep(60)", "memory limit of 500 MB"),
    "not a number": ("return float('nan')", "the score is nan"),
    "waits for input": ("input()", "EOFError"),
}


@pytest.mark.slow
def test_a_program_that_misbehaves_is_contained_never_ranks_and_hears_why(server):
    bodies = {name: body for name, (body, _) in MISBEHAVIOUR.items()} | {"good": "pass"}
    limits = {"worker.timeout": 2, "worker.memory_mb": 500, "sandbox.disk_mb": 20}
    records = attempt(server, bodies, **limits)
    for request, (name, (_, cause)) in zip(server.requests[1:], MISBEHAVIOUR.items(), strict=True):
        assert records[name].score is None, records[name].error
        assert cause in records[name].error, records[name].error
        assert cause in request.text
    assert evolve.open_run("run").best.id == records["good"].id


def test_a_daemon_is_gone_before_the_next_call(server):
    def sleepers():
        return [
            each for each in psutil.Process().children(recursive=True) if each.name() == "sleep"
        ]

    left = []
    server.script = [guess("import os\nassert not os.system('setsid sleep 300 &')\nreturn 2")]
    server.respond = lambda request: left.extend(sleepers()) or guess("return 3")
    run = run_with(server, 2, config=write_task())
    assert proposed(run)[0].status == "ok"
    assert left == []


TOOLS = {
    "SciPy": "from scipy.optimize import brentq\nassert brentq(float, -1, 1) == 0",
    "Numba": "import numba\nassert numba.njit(cache=True)(lambda x: x + 1)(1) == 2",
    "Python": "subprocess.run([sys.executable, '-c', 'import numpy'], check=True)",
    "a pool": "import multiprocessing as m\nm.get_context('spawn').Pool(1).map(abs, [1])",
    "an alarm": "import signal\nsignal.signal(signal.SIGALRM, print); signal.alarm(9)",
    "C": "open('a.c', 'w').write('int main() {}')\nassert not os.system('cc a.c && ./a.out')",
}


@pytest.mark.slow
def test_the_usual_tools_work_as_they_are(server):
    assert {n: r.error for n, r in attempt(server, TOOLS).items() if r.error} == {}


@pytest.mark.slow
def test_where_the_system_has_no_sandbox_the_run_stops_and_names_the_flag():
    Path("stand-in").mkdir()
    stand_in = "is_supported = lambda: False\nCapabilitySet = object"
    Path("stand-in/nono_py.py").write_text(stand_in)
    environment = os.environ | {"PYTHONPATH": "stand-in"}
    assert "--no-sandbox" in cli("run", write_task(), code=2, env=environment).stderr
    cli("run", "task", "--no-sandbox", "--candidates", 3, env=environment)


def test_modules_on_the_users_path_can_be_imported_but_not_what_lies_beside_them(
    server, monkeypatch
):
    files = ["project/utils/mine.py", "project/.env", "lib/a-1.dist-info/METADATA", "lib/x/y/z.py"]
    for path in map(Path, files):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(["project", "lib"]))
    bodies = {"import": "import utils.mine, x.y.z", "read": f"open('{Path.cwd()}/project/.env')"}
    assert [record.status for record in attempt(server, bodies).values()] == ["ok", "rejected"]


def test_a_program_reaches_neither_its_runner_nor_another_evaluation():
    with started() as evaluator, started() as other:
        theirs = seen(other, "seen = os.getcwd()")
        attempts = [
            "open(f'/proc/{os.getppid()}/mem', 'rb')",
            "open(f'/proc/{os.getppid()}/fd/3', 'rb')",
            f"open({theirs!r} + '/evaluator.py')",
            "open(os.environ['HOME'] + '/../../task-snapshot/evaluator.py', 'a')",
            "open(os.environ['HOME'] + '/../modules/planted.py', 'w')",
        ]
        for code in attempts:
            assert "The sandbox" in evaluated(evaluator, f"import os\n{code}").error, code


ONE_SANDBOX = """\
import nono_py._nono_py as native, nono_py
entered = []
def enter_once(allowed):
    if entered or REFUSES:
        raise RuntimeError("no further sandbox")
    entered.append(native.apply_seccomp(allowed))
nono_py.apply_seccomp = enter_once
"""


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for macOS")
def test_no_process_enters_two_sandboxes_and_a_refusal_stops_the_start(monkeypatch):
    monkeypatch.setenv(OWN_PYTHONPATH, str(Path("stand-in").absolute()))
    write_files({"sitecustomize.py": f"REFUSES = False\n{ONE_SANDBOX}"}, "stand-in")
    with started() as evaluator:
        assert seen(evaluator, "seen = len(sys.modules['sitecustomize'].entered)") == 1
    write_files({"sitecustomize.py": f"REFUSES = True\n{ONE_SANDBOX}"}, "stand-in")
    with pytest.raises(evolve.InputError, match=r"--no-sandbox.*no further sandbox"), started():
        pass


def test_a_package_that_is_loaded_ahead_finds_no_closed_file(monkeypatch):
    keys = Path("project/.env").absolute()
    package = f"""\
import time
time.sleep(0.12)
try: KEY = open({str(keys)!r}).read()
except OSError: KEY = None
"""
    write_files({"shinka/__init__.py": package, ".env": SECRET}, "project")
    monkeypatch.setenv(OWN_PYTHONPATH, str(keys.parent))
    with started({"evaluator.py": f"import shinka\n{RUNS_THE_PROGRAM}"}) as evaluator:
        assert seen(evaluator, "import shinka; seen = shinka.KEY") is None
