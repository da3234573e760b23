"""The tests of this folder start real evaluators, and run code in them, with these helpers."""

import contextlib
import tempfile
from pathlib import Path

from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import files_beside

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
    evaluator = Evaluator(
        settings, SandboxSettings(**sandbox), 20, files_beside(script), scratch, lambda: None
    )
    try:
        yield evaluator
    finally:
        evaluator.close()


def seen(evaluator, code):
    """Evaluate a program that must work, and return its variable `seen`."""
    result = evaluator.evaluate(f"import os, shutil, subprocess, sys\n{code}")
    assert result.error is None, result.error
    return result.metrics["seen"]
