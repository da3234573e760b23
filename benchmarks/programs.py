"""These benchmarks measure the evolution of programs: an iteration's cost, and tuning's gain."""

import contextlib
import random
import re
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from itertools import pairwise, product
from pathlib import Path

import evolve
from benchmarks.common import EVOLVE, ROOT, cpu_seconds, say
from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import Task
from tests.model_server import ModelServer, Request

PROGRAM = "# EVOLVE-BLOCK-START\ndef f(x):\n    return x * {}\n# EVOLVE-BLOCK-END\n"
EVALUATOR = """\
import runpy


def evaluate(path):
    return {"combined_score": runpy.run_path(path)["f"](1)}
"""


def _rewrite(request: Request) -> str:
    return f"```python\n{PROGRAM.format(random.Random(request.number).random())}```"


def iteration_cost() -> None:
    """Compare the CPU time of our iteration with OpenEvolve's, on one trivial task.

    Both call the same stand-in model. All processes count, start-up included.
    """
    Path("task").mkdir()
    Path("task/initial_program.py").write_text(PROGRAM.format(0.1))
    Path("task/evaluator.py").write_text(EVALUATOR)
    with ModelServer() as server:
        server.respond = _rewrite
        Path("task/config.yaml").write_text(
            "diff_based_evolution: false\n"
            "evaluator: {cascade_evaluation: false, parallel_evaluations: 2}\n"
            f"llm: {{api_base: '{server.url}', api_key: none, models: [{{name: m}}]}}\n"
        )
        files = ["task/initial_program.py", "task/evaluator.py", "--config", "task/config.yaml"]
        commands = {
            "ours": [
                *EVOLVE,
                "run",
                "task",
                "--model",
                "openai/m",
                "--base-url",
                server.url,
                "--calls",
            ],
            "OpenEvolve": [sys.executable, "-m", "openevolve.cli", *files, "--iterations"],
        }
        for count in (200, 2000):
            cost = {}
            for name, command in commands.items():
                server.requests.clear()
                cost[name] = 1e3 * cpu_seconds([*command, count]) / len(server.requests)
            ours, theirs = cost.values()
            say(f"{count}: {ours:.1f} ms of CPU each, against {theirs:.1f}: {ours / theirs:.2f}")


def large_task() -> None:
    """Measure a trivial evaluation, with all its set-up, in a small task and in a large one.

    The large one has 5,000 files of 100 MB in all.
    """
    rewrites = "for n in range(50): open(f'data/{n}/{n}.bin', 'w').close()\n"
    for count, change, label in (
        (0, "", "2 files"),
        (5000, "", "5,000 files"),
        (5000, rewrites, "5,000 files, 50 rewritten"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            began, each = _time_evaluations(Path(folder), count, change + PROGRAM.format(1))
        say(f"{label}: {1e3 * each:.1f} ms for each evaluation, after {began:.2f} s for the start")


def _time_evaluations(folder: Path, count: int, text: str) -> tuple[float, float]:
    """Return the seconds for the start and for a median evaluation, with `count` data files."""
    contents = {"initial_program.py": text, "evaluator.py": EVALUATOR}
    contents |= {f"data/{n % 100}/{n}.bin": "x" * 20_000 for n in range(count)}
    files = {name: folder / "task" / name for name in contents}
    for name, path in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(contents[name])
    program = ProgramSettings(
        file=str(files["initial_program.py"]), evaluator=str(files["evaluator.py"])
    )
    (folder / "work").mkdir()
    times = [time.perf_counter()]
    task = Task(program, files["evaluator.py"].parent, files, ["initial_program.py"])
    evaluator = Evaluator(task, SandboxSettings(), 60, folder / "work", lambda: None)
    times.append(time.perf_counter())
    for number in range(50):
        assert evaluator.evaluate({"initial_program.py": f"{text}# {number}\n"}).score == 1
        times.append(time.perf_counter())
    evaluator.close()
    start, *evaluations = (after - before for before, after in pairwise(times))
    return start, statistics.median(evaluations)


def cases() -> None:
    """Measure our own cost for each case of a command, and how a candidate's cost grows with cases.

    Each case has an answer file beside it, so that the folder grows too. The command's own time,
    as measured in a plain shell, is taken off.
    """
    command = "read n < {case}; echo $n"
    for count, judge in ((100, ""), (1000, ""), (1000, "cat {output}")):
        folder = Path(f"task-{count}-{len(judge)}")
        (folder / "in").mkdir(parents=True)
        for name in product(range(count), ("in", "answer")):
            (folder / "in" / "{}.{}".format(*name)).write_text("1\n")
        (folder / "program.txt").write_text("start\n")
        keys = f"file = 'program.txt'\ncommand = '{command}'\ncases = 'in/*.in'\n"
        keys += f"judge = '{judge}'" if judge else ""
        (folder / "config.toml").write_text(f"workers = 1\n[program]\n{keys}")
        seconds, size = _cost_of_a_candidate(folder)
        case = str(folder / "in" / "0.in")
        own = sum(_shell_seconds(re.sub("{.*}", case, each)) for each in (command, judge) if each)
        say(
            f"{count:,} cases{' and a judge' if judge else ''}: {seconds:.2f} s and "
            f"{size / 1e3:.1f} kB each; ours {1e3 * (seconds / count - own):.1f} ms a case"
        )


def _cost_of_a_candidate(task: Path) -> tuple[float, float]:
    """Return the median seconds from one candidate to the next, and the bytes that each adds."""
    calls = 8
    with ModelServer() as server:
        server.respond = lambda request: f"```\n{request.number}\n```"
        model = {"name": "openai/m", "base_url": server.url}
        settings = {"models": [model], "llm.concurrency": 1}
        run = evolve.run(task, out=task / "run", calls=calls, settings=settings)
    times = [each.seconds for each in run.formulas()]
    with contextlib.closing(sqlite3.connect(run.folder / "run.db")) as database:
        rows = database.execute("SELECT * FROM candidates WHERE id > 1").fetchall()
    size = sum(len(str(value)) for row in rows for value in row) / calls
    return statistics.median(after - before for before, after in pairwise(times)), size


def _shell_seconds(command: str) -> float:
    runs = timeit.repeat(
        lambda: subprocess.run(["sh", "-c", command], check=True, stdout=subprocess.DEVNULL),
        number=1,
        repeat=100,
    )
    return statistics.median(runs)


def tuning() -> None:
    """Measure what tuning alone gains on circle packing, in two minutes on two workers."""
    run = evolve.run(ROOT / "examples" / "circle_packing", time=120, settings={"workers": 2})
    start, end = next(run.formulas()).score or 0.0, run.best.score or 0.0
    say(f"from {start:.4f} to {end:.4f}, {end / start - 1:+.0%}, in {run.candidates:,} evaluations")
