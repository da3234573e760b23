"""This module moves files into and out of a view, following no link that a program may have made.

The runner does this outside the sandbox, where such a link could lead it to the user's own files.
"""

import contextlib
import os
import shutil
import stat
from collections.abc import Container
from pathlib import Path

from evolve_evaluator.files.copies import remove_tree


def clear_place(view: Path, name: str) -> Path:
    """Return the path of `name` in a view, with real folders above it and nothing at it."""
    *folders, last = name.split("/")
    path = view
    for folder in folders:
        path = path / folder
        if path.is_symlink() or not path.is_dir():
            path.unlink(missing_ok=True)
            path.mkdir()
    path = path / last
    if path.is_dir() and not path.is_symlink():
        remove_tree(path)
    else:
        path.unlink(missing_ok=True)
    return path


def copy_in(folder: Path, view: Path, name: str, left_out: Container[str] = ()) -> None:
    """Copy the file or folder at the relative path `name` from the user's `folder` into a view.

    A folder is copied without the entries whose relative paths are `left_out`.
    """

    def skipped(here: str, entries: list[str]) -> list[str]:
        inner = Path(here).relative_to(folder).as_posix()
        return [entry for entry in entries if f"{inner}/{entry}" in left_out]

    source, target = folder / name, clear_place(view, name)
    if source.is_dir():
        shutil.copytree(source, target, symlinks=True, ignore=skipped)
    else:
        shutil.copy2(source, target)


def replace_file(path: Path, content: bytes) -> None:
    """Write a program's file in place of the one in a fresh view, and keep that one's mode."""
    mode = stat.S_IRUSR | stat.S_IWUSR
    with contextlib.suppress(FileNotFoundError):
        mode |= stat.S_IMODE(path.stat().st_mode)
    path.unlink(missing_ok=True)
    path.write_bytes(content)
    path.chmod(mode)


def copy_out(path: Path, target: Path) -> bool:
    """Copy what a program has written to `path`, and return whether that was a plain file."""
    if not (os.path.lexists(path) and stat.S_ISREG(path.lstat().st_mode)):
        return False
    path.chmod(stat.S_IRUSR)
    shutil.copyfile(path, target)
    return True
