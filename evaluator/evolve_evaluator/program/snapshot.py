"""This module copies a task's files, so that an evaluation sees nothing else in its folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from evolve_evaluator.files.copies import copy_file

_LARGEST_COPY = 5_000_000
_MOST_ORIGINALS = 50


def mirrored_path(path: Path, root: Path) -> Path:
    """Return the place of an absolute path in the snapshot under `root`.

    The whole path is kept, so that `../data` leads to a folder that the user has opened.
    """
    return root / path.relative_to(path.anchor)


def take_snapshot(
    folder: Path, files: Mapping[str, Path], opened: Iterable[Path], root: Path
) -> list[Path]:
    """Copy the `files` of `folder` to under `root`, and link the `opened` paths there.

    Return the originals that must be readable: those too large to copy, and a few more, for an
    evaluator that spells out their whole path. Each one slows every evaluation a little.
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
