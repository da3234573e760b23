"""This module tells whether the temporary disk has run out of space."""

import errno
import os
import sys
import tempfile
from pathlib import Path

_LEAST_BYTES = 100_000
"""A disk counts as full below this, since a write may fail before the last block is used."""
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT)


def has_room(folder: str | Path, size: int = _LEAST_BYTES) -> bool:
    """Return whether the disk of `folder` can take a new file of that many bytes."""
    disk = os.statvfs(folder)
    # Some file systems give no totals, and then no free amounts either.
    lacks_bytes = disk.f_blocks and disk.f_bavail * disk.f_frsize < size
    lacks_files = disk.f_files and not disk.f_favail
    return not (lacks_bytes or lacks_files)


def fits_quota(folder: Path, size: int) -> bool:
    """Return whether a file of that size can be reserved, since a user's quota shows no other way.

    Only Linux can tell. Elsewhere the answer is no.
    """
    if sys.platform != "linux":
        return False
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError:
        return False
    return True


def speaks_of_no_space(text: str) -> bool:
    """Return whether a text holds the system's words for a full disk, or for a used-up quota."""
    return any(os.strerror(number) in text for number in _NO_SPACE)


def describe_full_disk(folder: str | Path) -> str:
    """Return the cause and the fix for a temporary `folder` that has no space left."""
    return (
        f"The temporary folder {folder} ran out of space. Free some, or set TMPDIR to a folder "
        "on a larger disk."
    )
