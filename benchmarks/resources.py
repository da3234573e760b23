"""These benchmarks measure the gain from workers, the start-up time, the memory and the disk."""

import contextlib
import statistics
import subprocess
import time
from pathlib import Path

import psutil

import evolve
from benchmarks.common import EVOLVE, say
from evolve.config.loading import load_config
from evolve.config.overrides import Options
from evolve.lifecycle.launch import Observer, start_run
from evolve.search.state import SearchState


class _Stopwatch(Observer):
    """A _Stopwatch records the search's own time, and this process's CPU time during it."""

    def began(self, *_: object) -> None:
        self._start = time.process_time()

    def advanced(self, state: SearchState) -> None:
        self.seconds = state.progress.seconds
        self.cpu = time.process_time() - self._start


def workers() -> None:
    """Compare the speed of one worker and of two, on the same candidates."""
    count = 4000
    watches = {1: _Stopwatch(), 2: _Stopwatch()}
    for size, watch in watches.items():
        start_run(load_config("radar"), Options(candidates=count, workers=size), None, watch)
        say(f"{size} workers: {count / watch.seconds:.0f} candidates a second")
    one, two = watches.values()
    say(f"two against one: {one.seconds / two.seconds:.2f} times")
    say(f"the controller takes {one.cpu / one.seconds:.2%} of a core for each busy worker")


def startup() -> None:
    """Measure the wall time of `evolve --help` and of `evolve best`."""
    run = evolve.run(time=10)
    for args in (["--help"], ["best", str(run.folder)]):
        times = []
        for _ in range(11):
            start = time.perf_counter()
            subprocess.run([*EVOLVE, *args], check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        say(f"evolve {args[0]}: {statistics.median(times):.2f} s")


def long_run() -> None:
    """Measure the memory, the database and the result of a run ten times as long as the default."""
    peaks: dict[int, int] = {}
    with subprocess.Popen(
        [*EVOLVE, "run", "--time", "600", "--workers", "2", "--out", "long"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        controller = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                for each in [controller, *controller.children(recursive=True)]:
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
            time.sleep(0.5)
    run = evolve.open_run("long")
    records = list(run.formulas())
    early = sum(record.seconds <= 60 for record in records)
    size = Path("long/run.db").stat().st_size / 1e6
    best = run.best
    say(f"peak memory in MB, controller first: {[round(rss / 1e6) for rss in peaks.values()]}")
    say(f"database: {size:.1f} MB; {len(records):,} formulas, {early:,} from the first 60 s")
    say(f"best: {best.test_loss:.3%} and {best.test_generalization_loss:.3%}, {best.formula}")
