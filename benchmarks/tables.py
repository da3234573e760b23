"""These benchmarks run `evolve fit`, and Operon beside it, on tables drawn from known laws.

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
    """An _Outcome says whether a search found its law, by which proposer, and how long it ran."""

    found: bool
    origin: str
    """This is the origin of the first formula in the best one's lineage that acts as the law."""
    seconds: float


def laws(trial: Trial) -> None:
    """Report how many laws the search finds, which proposers find them, and how long it takes."""
    outcomes = _outcomes(trial)
    origins = Counter(each.origin for each in outcomes.values() if each.found)
    seconds = [each.seconds for each in outcomes.values()]
    say(f"{origins.total()} of {len(outcomes)} found, first by {dict(origins.most_common())}")
    say(f"seconds of search: median {statistics.median(seconds):.1f}, most {max(seconds):.1f}")
    say(f"not found: {', '.join(name for name, each in outcomes.items() if not each.found)}")


def operon(trial: Trial) -> None:
    """Report how many laws Operon finds, within twice their size and at any size."""
    # This import waits until here, since pyoperon is optional.
    from benchmarks.operon import operon_formula

    verdicts = _on_each_core(partial(_judge_method, operon_formula, trial), read_laws(_LAWS))
    found, at_any_size = map(sum, zip(*verdicts, strict=True))
    say(f"{found} of {len(verdicts)} found; {at_any_size} at any size")


def proposers() -> None:
    """Report which laws are lost without the proposer that found them first."""
    outcomes = _outcomes(EXACT)
    names = SearchSettings().proposers
    finders = {law: outcome.origin for law, outcome in outcomes.items() if outcome.found}
    for name in names:
        laws = [law for law in read_laws(_LAWS) if finders.get(law.name) == name]
        others = {"search.proposers": [each for each in names if each != name]}
        again = _on_each_core(partial(_search, EXACT, others), laws)
        lost = [law.name for law, outcome in zip(laws, again, strict=True) if not outcome.found]
        say(f"{name}: first on {len(laws)}; without it {len(lost)} are lost: {', '.join(lost)}")


def scaling() -> None:
    """Measure the time and memory of `evolve fit` as a table grows in rows and in columns.

    The tables have noise, so that each run takes its whole time.
    """
    spans = dict.fromkeys("abc", Span(1, 5))
    law = Law("scaling", parse("a*b/(a + c)"), spans)
    for rows, columns in [
        *((10**n, 3) for n in range(3, 7)),
        (10**4, 12),
        (10**4, 50),
        (10**6, 50),
    ]:
        table = table_of(law, Trial(noise=0.01, decoys=columns - len(spans), rows=rows))
        table.save(Path("table.csv"))
        out = f"scaling-{rows}-{columns}"
        flags = ["--target", "y", "--time", SECONDS, "--workers", 1, "--out", out]
        wall, memory = _time_and_memory([*EVOLVE, "fit", "table.csv", *flags])
        details = read_run(out)
        run, searched = details.run, details.progress.seconds
        say(
            f"{rows:,} by {columns}: {searched:.1f} s of search, {wall:.1f} s in all, "
            f"{memory / 1e6:.0f} MB, {run.candidates:,} candidates, "
            f"{'found' if table.is_law(parse(run.best.text)) else run.best.text}"
        )


def _time_and_memory(command: Sequence[object]) -> tuple[float, int]:
    """Run a command, and return its seconds and the most bytes it and its children hold at once."""
    start = time.perf_counter()
    peak = 0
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
    """Search for every law under a trial, and return the outcomes by the laws' names."""
    laws = read_laws(_LAWS)
    outcomes = _on_each_core(partial(_search, trial, {}), laws)
    return {law.name: outcome for law, outcome in zip(laws, outcomes, strict=True)}


def _search(trial: Trial, settings: dict[str, Any], law: Law) -> _Outcome:
    """Run our search on a table drawn from one law."""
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


def _judge_method(method: Callable[..., Any], trial: Trial, law: Law) -> tuple[bool, bool]:
    """Return whether `method` finds a law within twice its size, and whether at any size."""
    table = table_of(law, trial)
    tree = method(table, SECONDS)
    return table.is_law(tree), table.acts_as_law(tree)


def _on_each_core(job: Callable[[Law], _Result], laws: Sequence[Law]) -> list[_Result]:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(job, laws))
