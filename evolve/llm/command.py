"""This module runs a command as a model: it reads the prompt and prints the reply."""

import asyncio
import os
import re
import tempfile
import time
from collections.abc import Sequence
from typing import IO

from evolve.llm.faults import Fault
from evolve.llm.prompt import Envelope
from evolve.llm.responses import MAX_REPLY_BYTES, Answer
from evolve_evaluator.files.text import decode_text
from evolve_evaluator.processes.children import describe_exit, kill_child, start_child

_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
"""This matches a terminal's colour codes, which some commands write even to a file."""
_POLL_SECONDS = 0.02
_TAIL_BYTES = 250
_MAX_ERROR_BYTES = 100 * MAX_REPLY_BYTES


class CommandTransport:
    """A CommandTransport starts a command for each prompt, and takes its output as the reply."""

    def __init__(self, command: Sequence[str], timeout: float) -> None:
        self._command = command
        self._timeout = timeout

    async def send(self, envelope: Envelope) -> Answer:
        """Run the command with the prompt on its standard input, and return what it prints."""
        # Files rather than pipes, which fill up when the other side does not read.
        with (
            tempfile.TemporaryFile() as prompt,
            tempfile.TemporaryFile() as reply,
            tempfile.TemporaryFile() as errors,
        ):
            prompt.write(envelope.as_text().encode(errors="replace"))
            prompt.seek(0)
            child = start_child(self._command, stdin=prompt, stdout=reply, stderr=errors)
            deadline = time.monotonic() + self._timeout
            try:
                while child.poll() is None and _size(reply) <= MAX_REPLY_BYTES:
                    if time.monotonic() > deadline or _size(errors) > _MAX_ERROR_BYTES:
                        cause = f"no whole reply in {self._timeout:g} s (llm.timeout)"
                        raise Fault("unreachable", cause + _tail(errors), may_be_billed=True)
                    await asyncio.sleep(_POLL_SECONDS)
            finally:
                kill_child(child)
            if _size(reply) > MAX_REPLY_BYTES:
                return Answer("", "oversized")
            if child.returncode or not _size(reply):
                ending = f"ended with {describe_exit(child.returncode)}"
                cause = ending if child.returncode else "printed no reply"
                # Some commands print their error where the reply should be.
                raise Fault("unreachable", f"it {cause}{_tail(errors) or _tail(reply)}")
            reply.seek(0)
            return Answer(_decode_output(reply.read()), "stop")

    async def offered_models(self) -> list[str]:
        """Return no names, since a command has no list of models."""
        return []

    async def close(self) -> None:
        """Do nothing, since no process outlives its call."""


def _size(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def _tail(file: IO[bytes]) -> str:
    """Return the end of a file as a suffix for a message, or nothing if it is blank."""
    file.seek(max(0, _size(file) - _TAIL_BYTES))
    words = file.read(_TAIL_BYTES).decode(errors="replace").strip()
    return f": {words}" if words else ""


def _decode_output(output: bytes) -> str:
    """Decode a command's output, and remove its colour codes."""
    try:
        text = decode_text(output)
    except UnicodeError:
        text = output.decode(errors="replace")
    return _COLOURS.sub("", text)
