"""The tests of this folder start real evaluators, and run code in them, with these helpers."""

import contextlib
import tempfile
from pathlib import Path

from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.finding import files_in
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import Task

RUNS_THE_PROGRAM = """\
import runpy

def evaluate(path):
    return {"combined_score": 1, "seen": runpy.run_path(path).get("seen")}
"""
"""This evaluator passes on what the program leaves in its variable `seen`."""


def write_files(files, folder="task"):
    for name, text in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@contextlib.contextmanager
def started(files=None, program="initial_program.py", folder="task", **sandbox):
    """Write a task's files, and yield an `Evaluator` of it with these settings of the sandbox."""
    task = Path(folder).absolute()
    write_files({"evaluator.py": RUNS_THE_PROGRAM} | (files or {}), task)
    script = task / "evaluator.py"
    settings = ProgramSettings(file=str((task / program).resolve()), evaluator=str(script))
    scratch = Path(tempfile.mkdtemp(dir=Path.cwd()))
    start = {program: (task / program).read_text()} if (task / program).is_file() else {}
    loaded = Task(settings, task, files_in(task, 2000), [program], start=start)
    evaluator = Evaluator(loaded, SandboxSettings(**sandbox), 20, scratch, lambda: None)
    try:
        yield evaluator
    finally:
        evaluator.close()


def evaluated(evaluator, text):
    return evaluator.evaluate({evaluator.task.paths[0]: text})


def seen(evaluator, code):
    """Evaluate a program that must work, and return its variable `seen`."""
    result = evaluated(evaluator, f"import os, shutil, subprocess, sys\n{code}")
    assert result.error is None, result.error
    return result.metrics["seen"]
