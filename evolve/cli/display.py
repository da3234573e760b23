"""A search as it goes: a live panel on a terminal, and plain lines anywhere else."""

import os
import sys
import time
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from evolve.lifecycle.launch import Observer
from evolve.results.output import aligned
from evolve.results.reading import presentation_for
from evolve.results.summaries import stops_by_layer
from evolve.search import budget
from evolve.search.state import SearchState
from evolve.store.database import record_of
from evolve.store.records import Baseline, ProblemSummary, Progress
from evolve_evaluator.files.text import printable

_LIVE_SECONDS = 0.25
_PLAIN_SECONDS = 5.0
_SHOW_CURSOR = b"\x1b[?25h\n"


class Display(Observer):
    def __init__(self) -> None:
        self.folder: Path | None = None
        self._console = Console(stderr=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._due = 0.0
        self._counts: tuple[int, int] | None = None

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def began(self, folder: Path, summary: ProblemSummary, baselines: dict[str, Baseline]) -> None:
        self.folder, self._shown = folder, presentation_for(summary, baselines)
        if self._console.is_interactive:
            self._live.start()

    def advanced(self, state: SearchState) -> None:
        if time.monotonic() < self._due:
            return
        if self._live.is_started:
            self._live.update(self._panel(state), refresh=True)
            self._due = time.monotonic() + _LIVE_SECONDS
        elif (counts := (state.progress.candidates, state.progress.calls)) != self._counts:
            # Lines that say nothing new would bury a request that waits for the user.
            self._counts = counts
            print(printable(self._line(state)), file=sys.stderr, flush=True)
            self._due = time.monotonic() + max(_PLAIN_SECONDS, state.progress.seconds / 20)

    def interrupted_again(self) -> None:
        """End the process at once. Its children follow it."""
        if os.isatty(2):
            os.write(2, _SHOW_CURSOR)
        os._exit(130)

    def _line(self, state: SearchState) -> str:
        stops = "/".join(str(stops.total()) for stops in stops_by_layer(state.progress))
        best = self._shown.headline(state.population.best.verdict)
        return f"{_spent(state.progress)} | stopped by layer {stops} | {best}"

    def _panel(self, state: SearchState) -> Group:
        progress, best = state.progress, state.population.best
        scores = self._shown.contenders(best.verdict)
        layers = [["layer", "stopped", "mostly"]] + [
            [name, f"{stops.total():,}", stops.most_common(1)[0][0] if stops else ""]
            for name, stops in zip(self._shown.layers, stops_by_layer(progress), strict=True)
        ]
        return Group(
            ProgressBar(1.0, budget.fraction_used(progress), width=min(60, self._console.width)),
            Text(f"\n{_spent(progress)} (until {budget.describe(progress.limits)})\n"),
            Text(
                printable(self._shown.label(record_of(best))) + "\n",
                style="bold green",
                overflow="fold",
            ),
            _table(scores),
            Text(),
            _table(layers),
        )


def _table(rows: list[list[str]]) -> Text:
    header, *lines = map(printable, aligned(rows))
    return Text.assemble((header, "dim"), "\n", "\n".join(lines), no_wrap=True, overflow="crop")


def _spent(progress: Progress) -> str:
    parts = [f"{progress.seconds:.0f} s", f"{progress.candidates:,} candidates"]
    if usages := progress.models.values():
        tokens = sum(usage.input_tokens + usage.output_tokens for usage in usages)
        priced = any(usage.cost is not None for usage in usages)
        parts += [f"{progress.calls:,} call{'s' * (progress.calls != 1)}", f"{tokens:,} tokens"]
        parts += [f"cost {progress.cost:.4g}" if priced else "cost unknown"]
    return ", ".join(parts)
