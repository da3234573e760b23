"""This module keeps a writable copy of a folder, and undoes what an evaluation did to it."""

import contextlib
import itertools
import os
import shutil
import stat
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from evolve_evaluator.files.copies import remove_tree
from evolve_evaluator.program.workspace import stamps
from evolve_evaluator.program.workspace.journal import Journal, Touched

_MAX_DEPTH = 100
"""A checkpoint keeps this many levels of new folders, well within Python's limit on recursion."""
_MAX_NAME_BYTES = 255


@dataclass
class _Entry:
    """An _Entry describes a file, link or folder as the view should have it."""

    mode: int
    source: str = ""
    """A file or a link is copied from here, which is in the snapshot or in a checkpoint's store."""
    children: dict[str, "_Entry"] = field(default_factory=dict)
    stamp: tuple[int, ...] | None = None
    """This is the stamp that the view's copy had when it was made."""


class View:
    """A View is a copy of a snapshot that can be put back as it was, or as it was at a checkpoint.

    Only changed files are copied again. `restore` finds them by listing the whole view. `rollback`
    asks a `Journal`, which runs from the first checkpoint or rollback on, and so takes no longer in
    a large view than in a small one. The times of folders are not put back.

    No link is ever followed, since a program may have made it. No program may be running in the
    view, except during `written_sizes`.
    """

    def __init__(self, snapshot: Path, folder: Path) -> None:
        """Fill the existing `folder` with a copy of `snapshot`."""
        self.folder = folder
        self._snapshot = _read_tree(str(snapshot))
        self._wanted = self._snapshot
        """This is the last checkpoint, or else the snapshot. They share the entries that agree."""
        self._store: Path | None = None
        self._journal = Journal(str(folder))
        self._compares_contents = not stamps.mapped_writes_move_ctime(folder)
        self._newest_copy = 0
        self.restore()

    def restore(self) -> None:
        """Make the folder like the snapshot again, trusting no journal, and forget a checkpoint."""
        self._forget_checkpoint()
        self._put_back(Touched(is_whole=True))
        # Watches that were refused may be granted now, with a build's files gone.
        self._journal.allow_retry()

    def checkpoint(self, store: Path) -> None:
        """Make the present state the one to which `rollback` returns.

        `store` is emptied, and takes copies of what differs from the snapshot. It must be this
        view's alone, and out of the programs' reach.

        What cannot be kept is changed at once, so that each case begins alike. Sockets, pipes,
        unreadable files and very deep folders are removed, hard links become separate files, and
        closed folders become readable.
        """
        self._forget_checkpoint()
        self._store = store
        store.mkdir(parents=True, exist_ok=True)
        _empty(store)
        top = str(self.folder)
        status = _status(top)
        if status and stat.S_ISDIR(status.st_mode):
            sources = (f"{store}/{number}" for number in itertools.count())
            touched = self._journal.touched()
            self._wanted = self._record_folder(self._snapshot, top, status, touched, sources)
        else:
            self._wanted = _Entry(self._snapshot.mode)
        # The stored files have no stamp yet, so this copies them back. That parts hard links, and
        # leaves only files that are watched under their present path.
        self.rollback()

    def rollback(self) -> None:
        """Make the folder like the last checkpoint again, or like the snapshot if there is none."""
        self._put_back(self._journal.touched())
        self._journal.start(_paths_and_modes(self._wanted, str(self.folder)))

    def written_sizes(self) -> Iterator[int | None]:
        """Yield the size of each entry that is new or changed since the checkpoint or snapshot.

        Yield None for each other entry that had to be looked at.
        """
        folders = [(str(self.folder), self._wanted.children, self._journal.touched())]
        while folders:
            path, known, touched = folders.pop()
            with contextlib.suppress(OSError):
                for name, status in _look_into(path, touched):
                    entry = known.get(name)
                    if stat.S_ISDIR(status.st_mode):
                        children = entry.children if entry else {}
                        folders.append((f"{path}/{name}", children, touched.below(name)))
                        yield None if entry else status.st_size
                    elif entry and entry.stamp == stamps.stamp_of(status):
                        yield None
                    else:
                        yield status.st_size

    def _forget_checkpoint(self) -> None:
        if self._store:
            self._wanted = self._snapshot
            self._journal.touch_all()
            _empty(self._store)
            self._store = None

    def _record_folder(
        self,
        known: _Entry | None,
        path: str,
        status: os.stat_result,
        touched: Touched,
        sources: Iterator[str],
    ) -> _Entry:
        """Describe a folder as it is now, and copy its changed files to the next of `sources`.

        `known` is the snapshot's entry for this path, if it has one.
        """
        folder = _Entry(status.st_mode | stat.S_IRUSR | stat.S_IXUSR)
        if folder.mode != status.st_mode:
            Path(path).chmod(folder.mode)
        before = known.children if known else {}
        if not touched.is_whole:
            folder.children = {name: before[name] for name in before.keys() - touched.children}
        for name, found in _look_into(path, touched):
            entry, inner = before.get(name), f"{path}/{name}"
            if stat.S_ISDIR(found.st_mode):
                if entry or not self._is_too_deep(inner):
                    below = touched.below(name)
                    folder.children[name] = self._record_folder(entry, inner, found, below, sources)
            elif entry and self._is_intact(entry, inner, found):
                folder.children[name] = entry
            elif _can_be_copied(inner, found):
                source = shutil.copy2(inner, next(sources), follow_symlinks=False)
                folder.children[name] = _Entry(found.st_mode, source)
        return folder

    def _is_too_deep(self, folder: str) -> bool:
        """Return whether a folder is nested too deep, or could hold a path too long to use."""
        if folder.removeprefix(str(self.folder)).count("/") > _MAX_DEPTH:
            return True
        longest = len(os.fsencode(f"{folder}/")) + _MAX_NAME_BYTES
        return longest >= os.pathconf(self.folder, "PC_PATH_MAX")

    def _put_back(self, touched: Touched) -> None:
        """Make the `touched` parts of the folder as they should be."""
        self._newest_copy = 0
        top = str(self.folder)
        self._mend_folder(self._wanted, top, _status(top), touched)
        if self._newest_copy:
            # Until the file system's clock has ticked, a write would leave the same ctime.
            stamps.wait_for_tick(self.folder, self._newest_copy)
        self._journal.clear()

    def _mend_folder(
        self, folder: _Entry, path: str, status: os.stat_result | None, touched: Touched
    ) -> None:
        """Make `path` like `folder`. `status` describes what is there now, if anything is."""
        if status is None or not stat.S_ISDIR(status.st_mode):
            _remove(path, status)
            Path(path).mkdir()
            status, touched = os.lstat(path), Touched(is_whole=True)
        # A build may leave a folder read-only, so its own mode comes last.
        open_mode = folder.mode | stat.S_IRWXU
        if status.st_mode != open_mode:
            Path(path).chmod(open_mode)
        _remove_attributes(path)
        self._journal.watch(path, folder.mode)
        found = dict(_look_into(path, touched))
        for name, extra in found.items():
            if name not in folder.children:
                _remove(f"{path}/{name}", extra)
        for name in folder.children if touched.is_whole else touched.children:
            entry = folder.children.get(name)
            if entry and stat.S_ISDIR(entry.mode):
                self._mend_folder(entry, f"{path}/{name}", found.get(name), touched.below(name))
            elif entry:
                self._mend_file(entry, f"{path}/{name}", found.get(name))
        if folder.mode != open_mode:
            Path(path).chmod(folder.mode)

    def _mend_file(self, entry: _Entry, path: str, status: os.stat_result | None) -> None:
        """Copy a file or a link again, unless `status` shows that it is intact."""
        if status is None or not self._is_intact(entry, path, status):
            _remove(path, status)
            shutil.copy2(entry.source, path, follow_symlinks=False)
            status = os.lstat(path)
            entry.stamp = stamps.stamp_of(status)
            self._newest_copy = status.st_ctime_ns
            self._journal.watch(path, entry.mode)

    def _is_intact(self, entry: _Entry, path: str, status: os.stat_result) -> bool:
        if entry.stamp != stamps.stamp_of(status):
            return False
        if self._compares_contents and stat.S_ISREG(status.st_mode):
            return stamps.have_same_contents(entry.source, path)
        return True


def _read_tree(path: str) -> _Entry:
    """Describe a file or a link, or a folder with all that it holds."""
    entry = _Entry(os.lstat(path).st_mode, path)
    if stat.S_ISDIR(entry.mode):
        with os.scandir(path) as listing:
            entry.children = {each.name: _read_tree(each.path) for each in listing}
    return entry


def _paths_and_modes(entry: _Entry, path: str) -> Iterator[tuple[str, int]]:
    """Yield the path and mode of an entry that lies at `path`, and of all below it."""
    yield path, entry.mode
    for name, child in entry.children.items():
        yield from _paths_and_modes(child, f"{path}/{name}")


def _look_into(folder: str, touched: Touched) -> Iterator[tuple[str, os.stat_result]]:
    """Yield the name and status of each touched entry that a folder now holds."""
    if touched.is_whole:
        with os.scandir(folder) as listing:
            for each in listing:
                if status := _status(each.path):
                    yield each.name, status
    else:
        for name in touched.children:
            if status := _status(f"{folder}/{name}"):
                yield name, status


def _status(path: str) -> os.stat_result | None:
    try:
        return os.lstat(path)
    except FileNotFoundError:
        return None


def _can_be_copied(path: str, status: os.stat_result) -> bool:
    if stat.S_ISREG(status.st_mode):
        return os.access(path, os.R_OK)
    return stat.S_ISLNK(status.st_mode)


def _remove(path: str, status: os.stat_result | None) -> None:
    if status and stat.S_ISDIR(status.st_mode):
        remove_tree(Path(path))
    elif status:
        Path(path).unlink()


def _empty(folder: Path) -> None:
    if folder.is_dir():
        for path in folder.iterdir():
            _remove(str(path), path.lstat())


def _remove_attributes(folder: str) -> None:
    """Remove the extended attributes and access lists that a program may have put on a folder."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            for name in os.listxattr(folder):
                if name.startswith(("user.", "system.posix_acl")):
                    os.removexattr(folder, name)
