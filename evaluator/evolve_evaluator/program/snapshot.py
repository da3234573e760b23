"""This module copies a task's files, so that an evaluation sees nothing else in its folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from evolve_evaluator.files.copies import copy_file

_LARGEST_COPY = 5_000_000
_MOST_ORIGINALS = 50


def mirrored_path(path: Path, root: Path) -> Path:
    """Return where an absolute path lies in the snapshot: `/a/b` becomes `root/a/b`.

    Keeping the whole path means that a relative path such as `../data` still works in the snapshot.
    """
    return root / path.relative_to(path.anchor)


def take_snapshot(
    folder: Path, files: Mapping[str, Path], opened: Iterable[Path], root: Path
) -> list[Path]:
    """Copy a task's `files` from `folder` into a snapshot under `root`, for the sandbox to read.

    The `opened` paths, to which the user has granted access, are linked into the snapshot instead.
    So are files that are too large to copy.

    Return the original files that the sandbox must also be allowed to read. These are the large
    files, and the first few copied files in case the evaluator opens them by absolute path. The
    list is kept short because each entry slows every evaluation a little.
    """
    originals: list[Path] = []
    for path in sorted(opened):
        target = mirrored_path(path, root)
        if target != root and not target.resolve().exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.symlink_to(path)
    for name, path in files.items():
        target = mirrored_path(folder, root) / name
        if target.exists() or not target.resolve().is_relative_to(root.resolve()):
            continue
        # A link that leaves the task stays a link, and the sandbox decides about its target.
        inside = path.is_file() and path.resolve().is_relative_to(folder)
        if inside and path.stat().st_size <= _LARGEST_COPY:
            copy_file(path, target)
            same = target.read_bytes() == path.read_bytes()
            if same and len(originals) < _MOST_ORIGINALS:
                originals.append(path.resolve())
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.symlink_to(path.resolve())
            if inside:
                originals.append(path.resolve())
    return originals
