"""This module writes patches that `git apply` and `patch` take.

A patch has no `diff --git` lines. Git reads the paths after those from the top of the repository,
so in a subfolder it would skip every file, and say nothing.
"""

import os
import re
from collections.abc import Collection
from pathlib import Path

from evolve.results.differences import NO_FINAL_NEWLINE, hunks

_NEEDS_QUOTES = re.compile(r'["\\\x00-\x1f]')
_EMPTY_FILE = "@@ -0,0 +1 @@\n+" + NO_FINAL_NEWLINE
"""Git refuses a hunk without lines, so this one adds a line that has no text and no end."""


def file_patch(old: bytes | None, new: bytes, old_name: str, new_name: str) -> bytes:
    """Return the patch for one file, which is empty if nothing changes. None is a missing file."""
    if old == new:
        return b""
    header = f"--- {'/dev/null' if old is None else _quoted(old_name)}\n+++ {_quoted(new_name)}\n"
    # Latin-1 gives each byte a character of its own, so the bytes of any encoding come through.
    body = hunks((old or b"").decode("latin-1"), new.decode("latin-1")) or _EMPTY_FILE
    return os.fsencode(header) + body.encode("latin-1")


def path_prefixes(paths: Collection[str], folder: Path) -> tuple[str, str]:
    """Return what goes before the old and the new path, in a patch to be applied in `folder`."""
    if len(paths) == 1 and not any("/" in path for path in paths):
        return "", ""
    # In a repository's subfolder lib/, git takes lib/x.py for a path from the top. Where such a
    # path occurs, all are given from the top.
    place = _place_in_repository(folder)
    if any(path.startswith(place) for path in paths):
        return f"a/{place}", f"b/{place}"
    return "a/", "b/"


def _place_in_repository(folder: Path) -> str:
    """Return the path of a git repository's subfolder, with a final slash, and otherwise ""."""
    top = next((each for each in (folder, *folder.parents) if (each / ".git").exists()), folder)
    return "".join(f"{part}/" for part in folder.relative_to(top).parts)


def _quoted(name: str) -> str:
    """Write a path as git does: with a tab after it if it has a space, or else in C's quotes."""
    if _NEEDS_QUOTES.search(name):
        return '"' + _NEEDS_QUOTES.sub(lambda match: f"\\{ord(match[0]):03o}", name) + '"'
    return f"{name}\t" if " " in name else name
