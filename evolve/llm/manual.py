"""This module lets a person carry prompts to a model, and its replies back, as files."""

import asyncio
import contextlib
import logging
import re
import signal
import sys
import time
from pathlib import Path
from typing import NamedTuple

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
"""A reply that looks unfinished is taken once it has not changed for this long."""
# Notepad and TextEdit add or change a suffix unasked.
_SUFFIXES = (".md", ".md.txt", ".txt")


class _FileState(NamedTuple):
    path: Path
    size: int
    modified_ns: int


class ManualTransport:
    """A ManualTransport writes each prompt to a folder, and waits for a reply's file there."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    async def send(self, envelope: Envelope) -> Answer:
        """Write the prompt's file, and wait without a time limit until a whole reply is saved."""
        prompt, replies = _files_of(self._folder, envelope.number)
        if not prompt.exists():
            _write_atomically(prompt, envelope.as_text())
        if not any(path.exists() for path in replies):
            log.warning("Copy %s into a chat, and save the answer as %s", prompt, replies[0])
        last_state = None
        changed_at = 0.0
        complaint = ""
        prompt_state = _file_state([prompt])
        while True:
            if prompt_state and prompt_state != _file_state([prompt]):
                log.warning("%s has changed. Its answer belongs in %s.", prompt, replies[0].name)
                prompt_state = None
            state = _file_state(replies)
            quiet_seconds = time.monotonic() - changed_at
            if state != last_state:
                last_state = state
                changed_at = time.monotonic()
                complaint = ""
            elif state and quiet_seconds >= _SETTLED_SECONDS:
                patient = quiet_seconds < _UNFINISHED_SECONDS
                try:
                    text = _read_reply(state.path, envelope.as_text(), patient)
                except InputError as error:
                    if str(error) != complaint:
                        complaint = str(error)
                        log.warning("%s", complaint)
                else:
                    log.info("Took %s.", state.path)
                    return Answer(text, "stop")
            await asyncio.sleep(_POLL_SECONDS)

    async def offered_models(self) -> list[str]:
        """Return no names, since a person has no list of models."""
        return []

    async def close(self) -> None:
        """Do nothing, since no file is kept open."""


def withdraw_request(folder: Path, number: int) -> bool:
    """Remove a request's prompt unless a reply to it is saved, and return whether that was done."""
    prompt, replies = _files_of(folder, number)
    if _file_state(replies):
        return False
    prompt.unlink(missing_ok=True)
    log.warning("%s showed outdated scores, and is withdrawn. Answer the next request.", prompt)
    return True


def _files_of(folder: Path, number: int) -> tuple[Path, list[Path]]:
    """Return the path of a request's prompt, and each path under which its reply may be saved."""
    stem = f"{number:04d}"
    names = dict.fromkeys(f"{n}.reply{end}" for n in (stem, number) for end in _SUFFIXES)
    return folder / f"{stem}.prompt.md", [folder / name for name in names]


def _write_atomically(path: Path, text: str) -> None:
    """Write a file so that it appears whole, since a script may be waiting for it."""
    draft = path.with_name(f".{path.name}")
    try:
        path.parent.mkdir(exist_ok=True)
        draft.write_text(text, encoding="utf-8", errors="replace")
        draft.replace(path)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from None


def _file_state(paths: list[Path]) -> _FileState | None:
    """Return the state of the first of these files that has content, or None.

    Empty files are skipped, since an editor may make a file long before it saves to it.
    """
    for path in paths:
        with contextlib.suppress(OSError):
            if (status := path.stat()).st_size:
                return _FileState(path, status.st_size, status.st_mtime_ns)
    return None


def _read_reply(path: Path, prompt: str, patient: bool) -> str:
    """Return a saved reply, or raise an `InputError` that says why it is not taken yet.

    If `patient` is true, a reply that looks unfinished is not taken either.
    """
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
    fence_lines = re.findall(r"(?m)^\s*```[^`\n]*$", text)
    open_fence = len(fence_lines) % 2 == 1 and text.count("```") % 2 == 1
    open_edit = text.count("<<<<<<<") > text.count(">>>>>>>")
    if patient and (open_fence or open_edit or _open_for_writing(path)):
        raise InputError(
            f"{path} looks unfinished. It is taken when it is whole, or after "
            f"{_UNFINISHED_SECONDS:.0f} s without a change."
        )
    return text


def _open_for_writing(path: Path) -> bool:
    """Return whether a process is known to have the file open for writing.

    Linux grants no read lease on such a file. It often grants none on any file of a network disk
    either, so a refusal there does not count.
    """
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
