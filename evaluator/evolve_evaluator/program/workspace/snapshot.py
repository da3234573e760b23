"""This module copies a task's files, so that an evaluation sees nothing else in its folder.

No evaluation touches a snapshot. It works in a `View`, which is put right from the snapshot.
"""

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from evolve_evaluator.files.copies import SUFFIXES_WITH_KEYS, content_to_share, copy_file

_LARGE_FILE = 5_000_000
_ROOM_FOR_LARGE_FILES = 128_000_000
"""Large files are copied up to this size in all, since each worker keeps two copies."""
_MOST_ORIGINALS = 50


def mirrored_path(path: Path, root: Path) -> Path:
    """Return where an absolute path lies under `root`: `/a/b` becomes `root/a/b`.

    Keeping the whole path means that a relative path such as `../data` still works from there.
    """
    return root / path.relative_to(path.anchor)


def take_snapshot(
    folder: Path, files: Mapping[str, Path], linked: Iterable[Path], snapshot: Path
) -> list[Path]:
    """Copy a task's `files` from `folder` into the empty folder `snapshot`.

    The `linked` paths, to which the user has granted access, become links instead. So do files
    that are too large to copy.

    Return the original files that the sandbox must also be allowed to read. These are the large
    files, and the first few others in case the evaluator opens them by absolute path. The list is
    kept short because each entry slows every evaluation a little.
    """
    for path in sorted(linked):
        if path == folder:
            link_entries(folder, snapshot)
        elif path.is_relative_to(folder):
            _link(path, snapshot / path.relative_to(folder), snapshot)
    large: list[Path] = []
    small: list[Path] = []
    room = _ROOM_FOR_LARGE_FILES
    real_folder = folder.resolve()
    for name, path in files.items():
        target, real = snapshot / name, path.resolve()
        if not _is_free(target, snapshot):
            continue
        if not real.is_relative_to(real_folder):
            # A link that leaves the task stays a link, and the sandbox decides about its target.
            _link(real, target, snapshot)
        elif not path.is_file():
            inner = snapshot / real.relative_to(real_folder)
            _link(Path(os.path.relpath(inner, target.parent)), target, snapshot)
        elif (size := path.stat().st_size) <= _LARGE_FILE:
            _copy(path, target)
            if len(small) < _MOST_ORIGINALS and not holds_keys(path):
                small.append(real)
        else:
            large.append(real)
            if size <= room:
                room -= size
                _copy(path, target)
            else:
                _link(real, target, snapshot)
    return large + small


def holds_keys(path: Path) -> bool:
    """Return whether a file holds an API key, which its copy would lack."""
    return path.suffix in SUFFIXES_WITH_KEYS and content_to_share(path) != path.read_bytes()


def link_the_rest(folder: Path, snapshot: Path) -> None:
    """Add links to all that a snapshot lacks of `folder`, for a user who has opened all of it."""
    for here, _, names in os.walk(snapshot):
        original = folder / Path(here).relative_to(snapshot)
        for name in names:
            if (original / name).is_file() and holds_keys(original / name):
                Path(here, name).unlink()
        link_entries(original, Path(here))


def link_entries(folder: Path, into: Path) -> None:
    """Put a link into `into` for each entry of `folder` whose name is still free there."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if path.name != "__pycache__":
                _link(path, into / path.name, into)


def link_surroundings(folder: Path, opened: Iterable[Path], root: Path) -> None:
    """Make the mirrored path of `folder` under `root`, and link the `opened` paths around it."""
    mirrored_path(folder, root).mkdir(parents=True)
    for path in sorted(opened):
        if not path.is_relative_to(folder):
            _link(path, mirrored_path(path, root), root)
        for parent in folder.parents:
            if parent.is_relative_to(path):
                link_entries(parent, mirrored_path(parent, root))


def _copy(path: Path, target: Path) -> None:
    """Copy a file with its time, by which `make` and its like tell what is up to date."""
    copy_file(path, target)
    status = path.stat()
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def _link(path: Path, link: Path, root: Path) -> None:
    if _is_free(link, root):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)


def _is_free(path: Path, root: Path) -> bool:
    """Return whether a file can be made at `path` without replacing one, or leaving `root`."""
    return not os.path.lexists(path) and path.parent.resolve().is_relative_to(root)
