"""A search as it goes: a live panel on a terminal, and plain lines anywhere else."""

import sys
import time
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from evolve.lifecycle.launch import Observer
from evolve.results.output import aligned
from evolve.results.summaries import LAYERS, stops_by_layer
from evolve.search import budget
from evolve.search.state import Ledger
from evolve.store.records import Baseline, Brief, Progress
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.files.text import printable

_LIVE_SECONDS = 0.25
_PLAIN_SECONDS = 5.0


class Display(Observer):
    def __init__(self) -> None:
        self.folder: Path | None = None
        self._console = Console(stderr=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._due = 0.0

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def began(self, folder: Path, brief: Brief, baselines: dict[str, Baseline]) -> None:
        self.folder, self._brief, self._baselines = folder, brief, baselines
        if self._console.is_interactive:
            self._live.start()

    def advanced(self, ledger: Ledger) -> None:
        if time.monotonic() < self._due:
            return
        if self._live.is_started:
            self._live.update(self._panel(ledger), refresh=True)
            self._due = time.monotonic() + _LIVE_SECONDS
        else:
            print(printable(self._line(ledger)), file=sys.stderr, flush=True)
            self._due = time.monotonic() + max(_PLAIN_SECONDS, ledger.progress.seconds / 20)

    def _line(self, ledger: Ledger) -> str:
        best, show = ledger.population.best.verdict, self._brief.show
        stops = "/".join(str(stops.total()) for stops in stops_by_layer(ledger.progress))
        return (
            f"{_spent(ledger.progress)} | stopped by layer {stops} | "
            f"best L1 {show(best.train_loss)}, L2 {show(best.generalization_loss)}: {best.formula}"
        )

    def _panel(self, ledger: Ledger) -> Group:
        progress, best, show = ledger.progress, ledger.population.best.verdict, self._brief.show
        contenders: dict[str, Verdict | Baseline] = {"best": best, **self._baselines}
        scores = [["", "nodes", "training", "generalization"]] + [
            [name, str(each.nodes or "-"), show(each.train_loss), show(each.generalization_loss)]
            for name, each in contenders.items()
        ]
        layers = [["layer", "stopped", "mostly"]] + [
            [name, f"{stops.total():,}", stops.most_common(1)[0][0] if stops else ""]
            for name, stops in zip(LAYERS, stops_by_layer(progress), strict=True)
        ]
        return Group(
            ProgressBar(1.0, budget.fraction_used(progress), width=min(60, self._console.width)),
            Text(f"\n{_spent(progress)} (until {budget.describe(progress.limits)})\n"),
            Text(printable(best.formula) + "\n", style="bold green", overflow="fold"),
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
        parts += [f"{progress.calls:,} calls", f"{tokens:,} tokens"]
        parts += [f"cost {progress.cost:.4g}" if priced else "cost unknown"]
    return ", ".join(parts)
