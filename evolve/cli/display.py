"""The display shows a search as it goes."""

import os
import sys
import time
from pathlib import Path
from typing import Any, TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from evolve.lifecycle.interrupts import hang_up
from evolve.lifecycle.launch import Observer
from evolve.results.output import aligned
from evolve.results.reading import presentation_of
from evolve.results.records import Record
from evolve.results.summaries import stops_by_layer
from evolve.search import budget
from evolve.search.state import SearchState
from evolve.store.database import Store
from evolve.store.records import Progress, StoredCandidate
from evolve_evaluator.files.text import count_of, printable

_LIVE_SECONDS = 0.25
_PLAIN_SECONDS = 5.0
_SHOW_CURSOR = b"\x1b[?25h\n"


class Outlet:
    """An Outlet writes to a stream, and discards the text once the terminal or pipe is gone."""

    def __init__(self, stream: TextIO) -> None:
        self.lost_reader = False
        """This is set once the stream has turned out to be a pipe that nobody reads."""
        self._stream = stream

    def write(self, text: str) -> int:
        """Write the text at once, or drop it if that fails."""
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            self.lost_reader = isinstance(error, BrokenPipeError)
            # Python flushes the stream again as it exits, and a failure would change the exit code.
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def flush(self) -> None:
        """Do nothing, since each text is flushed as it is written."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class Display(Observer):
    """A Display shows a live panel on a terminal, and prints plain lines anywhere else."""

    def __init__(self, stderr: Outlet) -> None:
        """Set up a display, for as long as `stderr` stands in for standard error."""
        self.folder: Path | None = None
        self._stderr = stderr
        self._console = Console(stderr=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._due = 0.0
        self._counts: tuple[int, int] | None = None

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def began(self, folder: Path, store: Store) -> None:
        """Start the live panel, if there is a terminal."""
        self.folder = folder
        self._shown = presentation_of(store)
        if self._console.is_interactive:
            self._live.start()

    def advanced(self, state: SearchState) -> None:
        """Redraw the panel or print a line, if one is due."""
        if self._stderr.lost_reader:
            hang_up()  # Unlike a closed terminal, a closed pipe sends no signal that stops a run.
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
        """End the process at once, without waiting for the run to be saved.

        The child processes then end by themselves.
        """
        if os.isatty(2):
            os.write(2, _SHOW_CURSOR)
        os._exit(130)

    def _best(self, state: SearchState) -> Record:
        return self._shown.record(StoredCandidate(state.archive.best))

    def _line(self, state: SearchState) -> str:
        stops = "/".join(str(stops.total()) for stops in stops_by_layer(state.progress))
        best = self._shown.headline(self._best(state))
        return f"{_spent(state.progress)} | stopped by layer {stops} | {best}"

    def _panel(self, state: SearchState) -> Group:
        progress, best = state.progress, self._best(state)
        scores = self._shown.contenders(best)
        layers = [["layer", "stopped", "mostly"]] + [
            [name, f"{stops.total():,}", stops.most_common(1)[0][0] if stops else ""]
            for name, stops in zip(self._shown.layers, stops_by_layer(progress), strict=True)
        ]
        return Group(
            ProgressBar(1.0, budget.fraction_used(progress), width=min(60, self._console.width)),
            Text(f"\n{_spent(progress)} (until {budget.describe(progress.limits)})\n"),
            Text(
                printable(self._shown.label(best)) + "\n",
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
    parts = [f"{progress.seconds:.0f} s", count_of(progress.candidates, "candidate")]
    if usages := progress.models.values():
        tokens = sum(usage.input_tokens + usage.output_tokens for usage in usages)
        priced = any(usage.cost is not None for usage in usages)
        parts += [count_of(progress.calls, "call"), f"{tokens:,} tokens"]
        parts += [f"cost {progress.cost:.4g}" if priced else "cost unknown"]
    return ", ".join(parts)
