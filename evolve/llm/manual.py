"""A person as the link to a model: each prompt is a file, and so is its reply."""

import asyncio
import contextlib
import logging
import re
import signal
import sys
import time
from pathlib import Path

from evolve.errors import RunError
from evolve.llm.prompt import Envelope
from evolve.llm.responses import MAX_REPLY_BYTES, Answer
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.disks import on_network_disk
from evolve_evaluator.files.text import read_text

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_SETTLED_SECONDS = 2.0
"""A reply is read once it has not changed for this long."""
_UNFINISHED_SECONDS = 60.0
"""And for this long, if it looks unfinished."""
# Notepad and TextEdit add or change a suffix unasked.
_SUFFIXES = (".md", ".md.txt", ".txt")


class ManualTransport:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    async def send(self, envelope: Envelope) -> Answer:
        stem = f"{envelope.number:04d}"
        prompt = self._folder / f"{stem}.prompt.md"
        names = dict.fromkeys(
            f"{n}.reply{end}" for n in (stem, envelope.number) for end in _SUFFIXES
        )
        replies = [self._folder / name for name in names]
        if not prompt.exists():
            _write(prompt, envelope.as_text())
        if not any(path.exists() for path in replies):
            log.warning("Copy %s into a chat, and save the answer as %s", prompt, replies[0])
        seen, since, complaint = None, 0.0, ""
        written = _state([prompt])
        while True:
            if written and written != _state([prompt]):
                log.warning("%s has changed. Its answer belongs in %s.", prompt, replies[0].name)
                written = None
            if (state := _state(replies)) != seen:
                seen, since, complaint = state, time.monotonic(), ""
            elif state and (still := time.monotonic() - since) >= _SETTLED_SECONDS:
                try:
                    text = _read(state[0], envelope.as_text(), patient=still < _UNFINISHED_SECONDS)
                except InputError as error:
                    if str(error) != complaint:
                        log.warning("%s", complaint := str(error))
                else:
                    log.info("Took %s.", state[0])
                    return Answer(text, "stop")
            await asyncio.sleep(_POLL_SECONDS)

    async def offered_models(self) -> list[str]:
        return []

    async def close(self) -> None:
        pass


def _write(path: Path, text: str) -> None:
    """The file appears whole, for a script may be waiting for it."""
    draft = path.with_name(f".{path.name}")
    try:
        path.parent.mkdir(exist_ok=True)
        draft.write_text(text, encoding="utf-8", errors="replace")
        draft.replace(path)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from None


def _state(paths: list[Path]) -> tuple[Path, int, int] | None:
    """Of the first that has content. An editor may make a file long before it saves to it."""
    for path in paths:
        with contextlib.suppress(OSError):
            if (status := path.stat()).st_size:
                return path, status.st_size, status.st_mtime_ns
    return None


def _read(path: Path, prompt: str, patient: bool) -> str:
    """A whole reply, or an error that says why it is not taken yet."""
    with contextlib.suppress(OSError):
        if path.stat().st_size > 2 * MAX_REPLY_BYTES:
            raise InputError(f"{path} is too large for a reply. Save the answer alone.")
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is blank. Paste the answer into it.")
    if text.split() == prompt.split():
        raise InputError(f"{path} holds the request itself. Save the chat's answer there.")
    if text.startswith("{\\rtf"):
        raise InputError(f"{path} is rich text. Save it as plain text.")
    open_fence = len(re.findall(r"(?m)^\s*```[^`\n]*$", text)) % 2 and text.count("```") % 2
    open_edit = text.count("<<<<<<<") > text.count(">>>>>>>")
    if patient and (open_fence or open_edit or _open_for_writing(path)):
        raise InputError(
            f"{path} looks unfinished. It is taken when it is whole, or after "
            f"{_UNFINISHED_SECONDS:.0f} s without a change."
        )
    return text


def _open_for_writing(path: Path) -> bool:
    """Linux grants no lease on such a file; nor, often, on any file of a network disk."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            # The usual signal for a broken lease would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return not on_network_disk(path)
    except OSError:
        pass
    return False
