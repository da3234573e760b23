"""This module learns from Linux's inotify which entries below a folder were touched."""

import ctypes
import os
import stat
import struct
import sys
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

_MODIFY, _ATTRIB, _CLOSE_WRITE = 0x2, 0x4, 0x8
_MOVED_FROM, _MOVED_TO, _CREATE, _DELETE = 0x40, 0x80, 0x100, 0x200
_OVERFLOW, _WATCH_ENDED = 0x4000, 0x8000
_DONT_FOLLOW = 0x2000000
_FOLDER_EVENTS = _ATTRIB | _MOVED_FROM | _MOVED_TO | _CREATE | _DELETE
_FILE_EVENTS = _ATTRIB | _MODIFY | _CLOSE_WRITE
"""A write through `mmap` shows only when the file is closed."""
_EVENT_HEADER = struct.Struct("iIII")
_READ_BYTES = 1 << 16
_MAX_EVENTS = 50_000
"""A journal stops at this many events, or a busy program could keep it reading and growing."""


@dataclass
class Touched:
    """A Touched says which parts of a file or folder may have changed, beside its own status."""

    is_whole: bool = False
    """If true, anything below it may have changed."""
    children: dict[str, "Touched"] = field(default_factory=dict)

    def below(self, name: str) -> "Touched":
        """Return what may have changed in a folder's entry that was itself touched."""
        return self if self.is_whole else self.children[name]


class Journal:
    """A Journal notes which entries below a folder were touched since it was last cleared.

    Whenever it cannot know, as before `start` or after it lost events, it answers that all were.

    Each file has a watch of its own, since a folder hears nothing of a write through a hard link
    that lies elsewhere. A new entry needs none: it counts as touched, whole, until `clear`.
    """

    def __init__(self, folder: str) -> None:
        self._is_refused = False
        self._folder = folder
        self._inode = 0
        self._inotify: _Inotify | None = None
        self._touched = Touched()
        self._event_count = 0

    def start(self, entries: Iterable[tuple[str, int]]) -> None:
        """Watch these paths, each given with its mode, unless the journal is running already."""
        if self._inotify or self._is_refused or sys.platform != "linux":
            return
        try:
            self._inotify = _Inotify()
        except OSError:
            self._is_refused = True
            return
        self._inode = os.lstat(self._folder).st_ino
        self.clear()
        for path, mode in entries:
            self.watch(path, mode)

    def allow_retry(self) -> None:
        """Let `start` try again. After the system has refused, it does nothing until then."""
        self._is_refused = False

    def watch(self, path: str, mode: int) -> None:
        """Watch what is now at `path`, if the journal is running."""
        if self._inotify:
            try:
                self._inotify.add(path, _FOLDER_EVENTS if stat.S_ISDIR(mode) else _FILE_EVENTS)
            except OSError:
                self._is_refused = True
                self._stop()

    def touched(self) -> Touched:
        """Return what may have changed since the journal was last cleared."""
        if self._inotify and not self._has_same_folder():
            self._stop()
        for path, name, kind in self._events():
            if not name:
                touched = self._note(path)
                touched.is_whole |= bool(kind & _WATCH_ENDED)
            elif not kind & _ATTRIB:  # An entry's own watch reports a change of its status.
                self._note(f"{path}/{name}").is_whole = True
        return self._touched if self._inotify else Touched(is_whole=True)

    def touch_all(self) -> None:
        """Count everything as touched, until the journal is cleared."""
        self._touched.is_whole = True

    def clear(self) -> None:
        """Forget all that has happened so far."""
        for _ in self._events():
            pass
        self._touched = Touched()
        self._event_count = 0

    def _events(self) -> Iterator[tuple[str, str, int]]:
        """Yield the waiting events, and stop the journal if there were too many."""
        if self._inotify:
            for path, name, kind in self._inotify.read():
                self._event_count += 1
                if kind & _OVERFLOW or self._event_count > _MAX_EVENTS:
                    self._stop()
                    return
                yield path, name, kind

    def _note(self, path: str) -> Touched:
        """Note `path` and the folders on the way to it as touched, and return its record."""
        touched = self._touched
        for name in path.removeprefix(self._folder).split("/")[1:]:
            touched = touched.children.setdefault(name, Touched())
        return touched

    def _has_same_folder(self) -> bool:
        """Return whether the folder is still the watched one, as nothing watches those above."""
        try:
            return os.lstat(self._folder).st_ino == self._inode
        except OSError:
            return False

    def _stop(self) -> None:
        """Give all watches back, since the user's other programs draw on the same allowance."""
        if self._inotify:
            self._inotify.close()
            self._inotify = None


class _Inotify:
    """An _Inotify is one queue of the kernel's events, with the paths of its watches."""

    def __init__(self) -> None:
        self._descriptor = _checked(_libc().inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC))
        self._paths: dict[int, str] = {}
        self.close = weakref.finalize(self, os.close, self._descriptor)

    def add(self, path: str, events: int) -> None:
        """Watch the file, link or folder that is at `path`. The watch follows it if it is moved."""
        watch = _libc().inotify_add_watch(
            self._descriptor, os.fsencode(path), events | _DONT_FOLLOW
        )
        self._paths[_checked(watch)] = path

    def read(self) -> Iterator[tuple[str, str, int]]:
        """Yield each waiting event's watched path, the name in that folder if any, and its kind."""
        while True:
            try:
                data = os.read(self._descriptor, _READ_BYTES)
            except BlockingIOError:
                return
            end = 0
            while end < len(data):
                watch, kind, _, length = _EVENT_HEADER.unpack_from(data, end)
                end += _EVENT_HEADER.size + length
                path = self._paths.get(watch, "")
                if kind & _WATCH_ENDED:
                    self._paths.pop(watch, None)
                yield path, os.fsdecode(data[end - length : end].rstrip(b"\0")), kind


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> int:
    """Return the result of a call of the C library, or raise `OSError` if the call failed."""
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
