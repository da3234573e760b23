"""`evolve fit` on tables drawn from known laws, with Operon beside it.

`LAWS` names the file of equations. By default it is `laws.csv`, with real physical scales.
"""

import contextlib
import multiprocessing
import os
import statistics
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

import psutil

import evolve
from benchmarks.common import EVOLVE, ROOT, say
from benchmarks.laws import Law, Span, Trial, read_laws, table_of
from evolve.config.sections import SearchSettings
from evolve.results.reading import read_lineage, read_run
from evolve_evaluator.formula import parse

_Result = TypeVar("_Result")

SECONDS = 10
_LAWS = Path(os.environ.get("LAWS", ROOT / "benchmarks" / "laws.csv")).absolute()
EXACT, NOISY, DECOYS = Trial(), Trial(noise=0.01), Trial(decoys=2)


class _Outcome(NamedTuple):
    found: bool
    origin: str
    """Of the first formula in the best one's lineage that acts as the law."""
    seconds: float


def laws(trial: Trial) -> None:
    outcomes = _outcomes(trial)
    origins = Counter(each.origin for each in outcomes.values() if each.found)
    seconds = [each.seconds for each in outcomes.values()]
    say(f"{origins.total()} of {len(outcomes)} found, first by {dict(origins.most_common())}")
    say(f"seconds of search: median {statistics.median(seconds):.1f}, most {max(seconds):.1f}")
    say(f"not found: {', '.join(name for name, each in outcomes.items() if not each.found)}")


def operon(trial: Trial) -> None:
    from benchmarks.operon import operon_formula

    verdicts = _on_each_core(partial(_judged, operon_formula, trial), read_laws(_LAWS))
    found, bloated = map(sum, zip(*verdicts, strict=True))
    say(f"{found} of {len(verdicts)} found; {bloated} at any size")


def proposers() -> None:
    """Each law that a proposer found first is tried again without that one."""
    outcomes, names = _outcomes(EXACT), SearchSettings().proposers
    for name in names:
        laws = [law for law in read_laws(_LAWS) if outcomes[law.name][:2] == (True, name)]
        others = {"search.proposers": [each for each in names if each != name]}
        again = _on_each_core(partial(_search, EXACT, others), laws)
        lost = [law.name for law, outcome in zip(laws, again, strict=True) if not outcome.found]
        say(f"{name}: first on {len(laws)}; without it {len(lost)} are lost: {', '.join(lost)}")


def scaling() -> None:
    """With noise, so that each run takes its whole time."""
    spans = dict.fromkeys("abc", Span(1, 5))
    law = Law("scaling", parse("a*b/(a + c)"), spans)
    for rows, columns in [
        *((10**n, 3) for n in range(3, 7)),
        (10**4, 12),
        (10**4, 50),
        (10**6, 50),
    ]:
        table = table_of(law, Trial(0.01, columns - len(spans), rows))
        table.save(Path("table.csv"))
        out = f"scaling-{rows}-{columns}"
        flags = ["--target", "y", "--time", SECONDS, "--workers", 1, "--out", out]
        wall, memory = _watched([*EVOLVE, "fit", "table.csv", *flags])
        run, searched = (details := read_run(out)).run, details.progress.seconds
        say(
            f"{rows:,} by {columns}: {searched:.1f} s of search, {wall:.1f} s in all, "
            f"{memory / 1e6:.0f} MB, {run.candidates:,} candidates, "
            f"{'found' if table.is_law(parse(run.best.text)) else run.best.text}"
        )


def _watched(command: Sequence[object]) -> tuple[float, int]:
    """The seconds that it takes, and the most memory that it and its children hold at once."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.05)
    return time.perf_counter() - start, peak


@cache
def _outcomes(trial: Trial) -> dict[str, _Outcome]:
    laws = read_laws(_LAWS)
    outcomes = _on_each_core(partial(_search, trial, {}), laws)
    return {law.name: outcome for law, outcome in zip(laws, outcomes, strict=True)}


def _search(trial: Trial, settings: dict[str, Any], law: Law) -> _Outcome:
    table = table_of(law, trial)
    with TemporaryDirectory() as folder:
        table.save(file := Path(folder, "table.csv"))
        problem = {"problem": "table", "table.file": str(file), "table.target": "y", "seeds": []}
        settings = problem | {"workers": 1} | settings
        run = evolve.run(out=Path(folder, "run"), time=SECONDS, settings=settings)
        steps = read_lineage(run.folder, run.best.id).steps
        seconds = read_run(run.folder).progress.seconds
    origin = next((step.origin for step in steps if table.acts_as_law(parse(step.text))), "")
    return _Outcome(table.is_law(parse(run.best.text)), origin, seconds)


def _judged(method: Callable[..., Any], trial: Trial, law: Law) -> tuple[bool, bool]:
    table = table_of(law, trial)
    tree = method(table, SECONDS)
    return table.is_law(tree), table.acts_as_law(tree)


def _on_each_core(job: Callable[[Law], _Result], laws: Sequence[Law]) -> list[_Result]:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(job, laws))
