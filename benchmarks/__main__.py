"""Run the named benchmarks, or all of them, with `python -m benchmarks [NAME ...]`."""

import contextlib
import sys
import tempfile
from functools import partial

from benchmarks import (
    calls,
    deployment,
    models,
    noise,
    problems,
    programs,
    quality,
    release,
    resources,
    speed,
    tables,
)

BENCHMARKS = {
    "quality": quality.default_search,
    "closed-loop": deployment.closed_loop,
    "single-precision": deployment.single_precision,
    "tracking": deployment.tracking,
    "sooner": release.sooner,
    "operon": quality.against_operon,
    "ablation": quality.ablation,
    "speed": speed.layers_against_a_loop,
    "allocate": speed.allocate,
    "workers": resources.workers,
    "startup": resources.startup,
    "release": release.against_release,
    "long-run": resources.long_run,
    "in-flight": calls.in_flight,
    "call-cpu": calls.cpu_per_call,
    "openevolve": programs.iteration_cost,
    "large-task": programs.large_task,
    "cases": programs.cases,
    "noise": noise.noise,
    "tuning": programs.tuning,
    "small-models": models.small_models,
    "bin-packing": problems.bin_packing,
    "robust": problems.robust,
    "laws": partial(tables.laws, tables.EXACT),
    "noisy-laws": partial(tables.laws, tables.NOISY),
    "decoys": partial(tables.laws, tables.DECOYS),
    "proposers": tables.proposers,
    "operon-laws": partial(tables.operon, tables.EXACT),
    "operon-noisy-laws": partial(tables.operon, tables.NOISY),
    "table-scaling": tables.scaling,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in names:
            print(f"\n## {name}", flush=True)
            BENCHMARKS[name]()
