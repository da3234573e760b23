"""A program as a model: the prompt on its standard input, the reply on its standard output."""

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
"""Some clients write them to a file too."""
_POLL_SECONDS = 0.02
_ERROR_BYTES = 250
_MAX_ERROR_BYTES = 100 * MAX_REPLY_BYTES


class CommandTransport:
    def __init__(self, command: Sequence[str], timeout: float) -> None:
        self._command, self._timeout = command, timeout

    async def send(self, envelope: Envelope) -> Answer:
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
                        raise Fault("unreachable", cause + _last_words(errors), lost=True)
                    await asyncio.sleep(_POLL_SECONDS)
            finally:
                kill_child(child)
            if _size(reply) > MAX_REPLY_BYTES:
                return Answer("", "oversized")
            if child.returncode or not _size(reply):
                ending = f"ended with {describe_exit(child.returncode)}"
                cause = ending if child.returncode else "printed no reply"
                # Some print their error where the reply should be.
                raise Fault("unreachable", f"it {cause}{_last_words(errors) or _last_words(reply)}")
            reply.seek(0)
            return Answer(_text(reply.read()), "stop")

    async def offered_models(self) -> list[str]:
        return []

    async def close(self) -> None:
        pass


def _size(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def _last_words(file: IO[bytes]) -> str:
    file.seek(max(0, _size(file) - _ERROR_BYTES))
    words = file.read(_ERROR_BYTES).decode(errors="replace").strip()
    return f": {words}" if words else ""


def _text(output: bytes) -> str:
    try:
        text = decode_text(output)
    except UnicodeError:
        text = output.decode(errors="replace")
    return _COLOURS.sub("", text)
