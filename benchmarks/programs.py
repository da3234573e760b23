"""These benchmarks measure the evolution of programs: an iteration's cost, and tuning's gain."""

import random
import statistics
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import evolve
from benchmarks.common import EVOLVE, ROOT, cpu_seconds, say
from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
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
    evaluator = Evaluator(program, SandboxSettings(), 60, files, folder / "work", lambda: None)
    times.append(time.perf_counter())
    for _ in range(50):
        assert evaluator.evaluate(text).score == 1
        times.append(time.perf_counter())
    evaluator.close()
    start, *evaluations = (after - before for before, after in pairwise(times))
    return start, statistics.median(evaluations)


def tuning() -> None:
    """Measure what tuning alone gains on circle packing, in two minutes on two workers."""
    run = evolve.run(ROOT / "examples" / "circle_packing", time=120, settings={"workers": 2})
    start, end = next(run.formulas()).score or 0.0, run.best.score or 0.0
    say(f"from {start:.4f} to {end:.4f}, {end / start - 1:+.0%}, in {run.candidates:,} evaluations")
