"""This module runs `transformers serve` on loopback, for as long as a run needs it."""

import contextlib
import http.client
import importlib.util
import logging
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import IO

from evolve.errors import RunError
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import printable, shorten
from evolve_evaluator.processes.children import Child, kill_child, python_module, start_child

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_TAIL_BYTES = 2000
_REPORT_SECONDS = 10
_QUIET_SECONDS = 900
"""A server that prints nothing new for this long is given up.

There is no total limit, since a download may take any time, but prints as it goes.
"""


@contextlib.contextmanager
def serve(model: str) -> Iterator[str]:
    """Start a server for a Hugging Face model's name or folder, and yield its base URL."""
    if not all(map(importlib.util.find_spec, ("transformers", "torch", "fastapi", "uvicorn"))):
        raise InputError(
            f'hf/{model} needs the extra "local". In the checkout: pip install ".[local]"'
        )
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryFile() as output:
        log.info("Starting a server for %s. The first time, this downloads the model.", model)
        process = start_child(
            python_module(__name__, model, str(port)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
        try:
            _await_health(process, port, output, model)
            yield f"http://127.0.0.1:{port}/v1"
        finally:
            kill_child(process)


def _await_health(process: Child, port: int, output: IO[bytes], model: str) -> None:
    """Wait until the server answers, logging its progress. Raise if it ends or falls silent."""
    started = reported = changed = time.monotonic()
    latest = ""
    while not _healthy(port):
        time.sleep(_POLL_SECONDS)
        now = time.monotonic()
        ended = process.poll() is not None
        if (line := _last_line(output)) != latest:
            latest = line
            changed = now
        if ended or now - changed > _QUIET_SECONDS:
            raise RunError(
                f"The server for hf/{model} did not start: {latest}\nCheck the name or the folder."
            )
        if now - reported > _REPORT_SECONDS:
            log.info("Loading %s, %.0f s so far. %s", model, now - started, shorten(latest, 80))
            reported = now


def _last_line(output: IO[bytes]) -> str:
    output.seek(max(0, output.seek(0, os.SEEK_END) - _TAIL_BYTES))
    lines = output.read().decode(errors="replace").strip().splitlines()
    return printable(shorten(lines[-1], 400)) if lines else ""


def _healthy(port: int) -> bool:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=1)) as connection:
        try:
            connection.request("GET", "/health")
            return connection.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False


def main() -> None:
    """Serve the model on the port that the command line names. This runs in the child process."""
    model, port = sys.argv[1:]
    try:
        import torch

        # The `transformers` command would first ask the internet for a newer version.
        from transformers.cli.serve import Serve

        # Half precision is slow on a CPU, or missing.
        dtype = "auto" if torch.accelerator.is_available() else "float32"
        Serve(force_model=model, host="127.0.0.1", port=int(port), dtype=dtype, log_level="warning")
    except Exception as error:
        raise SystemExit(shorten(f"{type(error).__name__}: {error}", 400)) from None


if __name__ == "__main__":
    main()
