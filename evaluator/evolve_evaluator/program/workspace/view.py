"""This module keeps a writable copy of a folder, and undoes what an evaluation did to it."""

import contextlib
import mmap
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from evolve_evaluator.files.copies import remove_tree

_TICK_POLL_SECONDS = 0.001
_COMPARED_BYTES = 1 << 16


@dataclass
class _Entry:
    """An _Entry describes a file, link or folder of the snapshot, and its copy in the view."""

    source: str
    status: os.stat_result
    children: dict[str, "_Entry"] = field(default_factory=dict)
    stamp: tuple[int, ...] | None = None
    """This is the `_stamp` that the copy had when it was last known to be right."""


class View:
    """A View is a copy of a snapshot that can be put back as it was, at the cost of a listing.

    A change to a file moves its ctime, which no program can set, so only changed files are copied
    again. No link is ever followed, since a program may have made it.
    """

    def __init__(self, snapshot: Path, folder: Path) -> None:
        """Fill the existing `folder` with a copy of `snapshot`."""
        self.folder = folder
        self._top = _read_tree(str(snapshot))
        self._compares_contents = not _mapped_writes_move_ctime(folder)
        self._newest_copy = 0
        self.restore()

    def restore(self) -> None:
        """Make the folder like the snapshot again. No program may be running in it."""
        self._newest_copy = 0
        status = self.folder.lstat() if os.path.lexists(self.folder) else None
        self._restore(self._top, str(self.folder), status)
        if self._newest_copy:
            # Until the file system's clock has ticked, a write would leave the same ctime.
            _wait_for_tick(self.folder, self._newest_copy)

    def written_sizes(self) -> Iterator[int | None]:
        """Yield the size of each entry that is new or changed, and None for each other one."""
        folders = [(str(self.folder), self._top.children)]
        while folders:
            path, known = folders.pop()
            with contextlib.suppress(OSError), os.scandir(path) as found:
                for each in found:
                    try:
                        status = each.stat(follow_symlinks=False)
                    except FileNotFoundError:
                        continue
                    entry = known.get(each.name)
                    if stat.S_ISDIR(status.st_mode):
                        folders.append((each.path, entry.children if entry else {}))
                        yield None if entry else status.st_size
                    else:
                        yield None if entry and entry.stamp == _stamp(status) else status.st_size

    def _restore(self, entry: _Entry, path: str, status: os.stat_result | None) -> None:
        """Make `path` like `entry`. `status` describes what is there now, if anything is."""
        if stat.S_ISDIR(entry.status.st_mode):
            self._restore_folder(entry, path, status)
        elif status is None or not self._is_intact(entry, path, status):
            if status:
                _remove(path, status)
            shutil.copy2(entry.source, path, follow_symlinks=False)
            status = os.lstat(path)
            entry.stamp = _stamp(status)
            self._newest_copy = status.st_ctime_ns

    def _is_intact(self, entry: _Entry, path: str, status: os.stat_result) -> bool:
        if entry.stamp != _stamp(status):
            return False
        if self._compares_contents and stat.S_ISREG(status.st_mode):
            return _have_same_contents(entry.source, path)
        return True

    def _restore_folder(self, entry: _Entry, path: str, status: os.stat_result | None) -> None:
        if status is None or not stat.S_ISDIR(status.st_mode):
            if status:
                _remove(path, status)
            Path(path).mkdir()
        elif status.st_mode != entry.status.st_mode:
            Path(path).chmod(entry.status.st_mode)
        _remove_attributes(path)
        with os.scandir(path) as listing:
            found = {each.name: each.stat(follow_symlinks=False) for each in listing}
        for name in found.keys() - entry.children.keys():
            _remove(f"{path}/{name}", found[name])
        for name, child in entry.children.items():
            self._restore(child, f"{path}/{name}", found.get(name))


def _read_tree(path: str) -> _Entry:
    """Describe a file or a link, or a folder with all that it holds."""
    entry = _Entry(path, os.lstat(path))
    if stat.S_ISDIR(entry.status.st_mode):
        with os.scandir(path) as listing:
            entry.children = {each.name: _read_tree(each.path) for each in listing}
    return entry


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    """Return the facts about a file of which one at least changes whenever the file does."""
    return status.st_ino, status.st_ctime_ns, status.st_size, status.st_mode


def _remove(path: str, status: os.stat_result) -> None:
    if stat.S_ISDIR(status.st_mode):
        remove_tree(Path(path))
    else:
        Path(path).unlink()


def _remove_attributes(folder: str) -> None:
    """Remove the extended attributes and access lists that a program may have put on a folder."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            for name in os.listxattr(folder):
                if name.startswith(("user.", "system.posix_acl")):
                    os.removexattr(folder, name)


def _have_same_contents(first: str, second: str) -> bool:
    """Return whether two files of equal size hold the same bytes."""
    one = os.open(first, os.O_RDONLY)
    other = os.open(second, os.O_RDONLY)
    try:
        while chunk := os.read(one, _COMPARED_BYTES):
            if chunk != os.read(other, _COMPARED_BYTES):
                return False
        return True
    finally:
        os.close(one)
        os.close(other)


def _wait_for_tick(folder: Path, ctime: int) -> None:
    """Wait until a change on the file system of `folder` gets another ctime than this one."""
    while True:
        os.utime(folder)
        if folder.stat().st_ctime_ns != ctime:
            return
        time.sleep(_TICK_POLL_SECONDS)


def _mapped_writes_move_ctime(folder: Path) -> bool:
    """Return whether a write through `mmap` shows in a file's ctime here. On tmpfs it does not."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(1)
        with mmap.mmap(file.fileno(), 1) as memory:
            before = os.fstat(file.fileno()).st_ctime_ns
            _wait_for_tick(folder, before)
            memory[0] += 1
        return os.fstat(file.fileno()).st_ctime_ns != before
