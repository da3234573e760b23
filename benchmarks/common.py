"""The benchmarks share these constants and helpers."""

import resource
import statistics
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
EVOLVE = [str(Path(sys.executable).with_name("evolve"))]
SEEDS = range(5)
CPU_SECONDS = 120
"""The default run takes this much CPU time: 60 s on each of two workers."""
NODE_CAPS = (11, 25)
"""Fronts are compared by their best formulas of at most these sizes."""

Gaps = tuple[float, float]
"""These are a formula's gaps on the test sets of N = 10-30 and of N = 80-100."""


def say(text: str) -> None:
    """Print a line of results at once, even into a pipe."""
    print(text, flush=True)


def spread(losses: Iterable[float]) -> str:
    """Format losses in percent, as their median followed by every value."""
    values = [100 * loss for loss in losses]
    return f"{statistics.median(values):.3f}% ({' '.join(f'{value:.3f}' for value in values)})"


def cpu_seconds(command: Sequence[object]) -> float:
    """Run a command, and return the CPU time that it and all its children take."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
