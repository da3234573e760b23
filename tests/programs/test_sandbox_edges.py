"""The sandbox on machines and in projects that are laid out in less usual ways."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import evolve
from evolve_evaluator.processes.children import OWN_PYTHONPATH
from evolve_evaluator.program.sandbox import gpus
from tests.programs.evaluators import RUNS_THE_PROGRAM, evaluated, seen, started, write_files

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def is_denied(evaluator, path, mode="r"):
    error = evaluated(evaluator, f"open({str(Path(path).absolute())!r}, {mode!r})").error or ""
    return "Permission denied" in error or "Read-only" in error


def at_startup(monkeypatch, code, **files):
    """Have each new Python of an evaluator run this code first, as a `.pth` file would."""
    write_files({"sitecustomize.py": code} | files, "site")
    monkeypatch.setenv(OWN_PYTHONPATH, str(Path("site").absolute()))


HOOK = """\
import importlib.util, sys
class Hook:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name == "mine":
            return importlib.util.spec_from_file_location(name, {!r})
sys.meta_path.append(Hook)
"""


@pytest.mark.parametrize("module", ["mine/__init__.py", "mine.py", "__init__.py"])
def test_an_editable_install_with_a_hook_is_readable_but_not_its_project(monkeypatch, module):
    project = Path("project").absolute()
    code = "from .part import VALUE" if "__init__" in module else "VALUE = 5"
    part = str(Path(module).with_name("part.py"))
    write_files({module: code, part: "VALUE = 5", ".env": "", "pyproject.toml": ""}, project)
    origin = json.dumps({"url": project.as_uri(), "dir_info": {"editable": True}})
    record = {"mine-1.dist-info/direct_url.json": origin}
    at_startup(monkeypatch, HOOK.format(str(project / module)), **record)
    with started() as evaluator:
        assert seen(evaluator, "from mine import VALUE as seen") == 5
        assert is_denied(evaluator, project / ".env")


@pytest.mark.parametrize("system", ["/opt", "/usr/src"])
def test_a_task_among_the_systems_files_cannot_read_its_secrets(system):
    if not os.access(system, os.W_OK):
        pytest.skip(f"{system} is not writable")
    secrets = [".env", "deep/.token", "config.yaml", "runs/a/run.db", "../.env"]
    with tempfile.TemporaryDirectory(dir=system) as top:
        task = Path(top, "task")
        write_files(dict.fromkeys([*secrets, "../tool.txt"], "api_key: x"), task)
        Path(top, "link").symlink_to(task)
        with started(folder=task) as evaluator:
            assert [name for name in secrets if not is_denied(evaluator, task / name)] == []
            assert not is_denied(evaluator, Path(top, "tool.txt"))
            assert seen(evaluator, "seen = os.system('ls /usr/bin > /dev/null')") == 0
            assert not any("can read" in notice for notice in evaluator.notices)


def test_a_secret_that_cannot_be_closed_gets_a_notice(monkeypatch):
    monkeypatch.setenv(OWN_PYTHONPATH, str(Path.cwd()))
    with started({".env": ""}) as evaluator:
        assert f"Programs can read {Path.cwd()}/task/.env" in evaluator.notices[-1]


def test_what_sandbox_write_lists_is_made_if_it_is_missing():
    names = ["new/folder", "new/folder/inner", "log.csv", "task/out"]
    with started(write=[str(Path(name).absolute()) for name in names]) as evaluator:
        assert not is_denied(evaluator, "new/folder/inner", "w")
        assert not is_denied(evaluator, "log.csv", "a")
        seen(evaluator, "open('out/kept', 'w')")
    assert Path("log.csv").is_file()
    assert Path("task/out/kept").exists()


def test_a_path_that_cannot_be_made_gets_a_clear_error():
    Path("file").touch()
    with (
        pytest.raises(evolve.InputError, match=r"sandbox\.write lists .*file/out"),
        started(write=[str(Path("file/out").absolute())]),
    ):
        pass


PATCHES = """\
import builtins, io, json, os
json.dumps = json.loads = builtins.open = io.open = os.write = os.getpid = os._exit = None
"""
SCRIPT = """\
import json, pathlib, runpy, sys
results_dir = pathlib.Path(sys.argv[4])
(results_dir / "correct.json").write_text('{"correct": true}')
(results_dir / "metrics.json").write_text('{"combined_score": 1}')
runpy.run_path(sys.argv[2])
"""


@pytest.mark.parametrize("script", [RUNS_THE_PROGRAM, SCRIPT], ids=["functions", "script"])
def test_a_program_that_patches_the_standard_library_is_still_reported(script):
    with started({"evaluator.py": script}) as evaluator:
        assert evaluated(evaluator, PATCHES).score == 1
        assert "ZeroDivisionError" in evaluated(evaluator, PATCHES + "1 / 0").error


@linux_only
def test_files_without_a_name_count_against_the_disk():
    program = """\
import tempfile, time
files = [tempfile.TemporaryFile() for _ in range({})]
for file in files:
    file.write(bytes(4_000_000))
time.sleep({})
"""
    with started(disk_mb=10) as evaluator:
        assert evaluated(evaluator, program.format(2, 0.3)).error is None
        assert "sandbox.disk_mb" in evaluated(evaluator, program.format(3, 10)).error


@linux_only
@pytest.mark.parametrize("gpu", [True, False])
def test_sandbox_gpu_opens_devices_variables_and_thread_names(monkeypatch, gpu):
    write_files({"nvidia0": ""}, "dev")
    devices = Path("dev").absolute()
    monkeypatch.setattr(gpus, "_DEVICE_FOLDER", devices)
    at_startup(
        monkeypatch,
        "import pathlib, evolve_evaluator.program.sandbox.gpus as gpus\n"
        f"gpus._DEVICE_FOLDER = pathlib.Path({str(devices)!r})",
    )
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    monkeypatch.setenv("NVIDIA_API_KEY", "the test's own")
    naming = """\
import threading, time
thread = threading.Thread(target=time.sleep, args=[1], daemon=True)
thread.start()
open(f"/proc/self/task/{thread.native_id}/comm", "wb", buffering=0).write(b"cuda")
"""
    with started({"evaluator.py": f"{RUNS_THE_PROGRAM}DEVICE = 'cuda:0'"}, gpu=gpu) as evaluator:
        assert seen(evaluator, "seen = 'CUDA_VISIBLE_DEVICES' in os.environ") == gpu
        assert not seen(evaluator, "seen = 'NVIDIA_API_KEY' in os.environ")
        assert is_denied(evaluator, "dev/nvidia0") != gpu
        assert (evaluated(evaluator, naming).error is None) == gpu
        assert is_denied(evaluator, "/proc/self/comm", "w")
        assert any("sandbox.gpu" in notice for notice in evaluator.notices) != gpu


def test_a_machine_without_a_gpu_gets_no_notice_of_one(monkeypatch):
    monkeypatch.setattr(gpus, "_DEVICE_FOLDER", Path.cwd())
    assert gpus.notices("import torch") == []


NO_MOUNTS = """\
from evolve_evaluator.program.sandbox import namespaces
namespaces.isolate_mounts = lambda *_, **__: False
"""
OLD_LANDLOCK = """\
import nono_py, types
nono_py.detect_abi = lambda: types.SimpleNamespace(has_truncate=False)
"""


@linux_only
@pytest.mark.parametrize(
    ("machine", "words"),
    [(NO_MOUNTS, "allows the sandbox no mount"), (OLD_LANDLOCK, "can empty")],
    ids=["mounts", "Landlock"],
)
def test_a_weaker_machine_gets_a_notice_and_still_a_private_view(monkeypatch, machine, words):
    at_startup(monkeypatch, machine)
    with started({"data.txt": "7"}) as evaluator:
        assert any(words in notice for notice in evaluator.notices)
        seen(evaluator, "os.remove('data.txt')")
        assert seen(evaluator, "seen = open('data.txt').read()") == "7"


@linux_only
def test_a_full_sandbox_gets_no_notice():
    if subprocess.run(["unshare", "--user", "--map-root-user", "--mount", "true"]).returncode:
        pytest.skip("this system offers no namespaces")
    with started({".env": ""}) as evaluator:
        assert [notice for notice in evaluator.notices if "Landlock" not in notice] == []
