"""This module defines what a worker loads its problem from, and copies and hashes its files."""

import hashlib
from pathlib import Path
from typing import Protocol, Self

from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import SUFFIXES_WITH_KEYS, content_to_share, copy_file


class Source(Protocol):
    """A Source says where a problem's files are, and loads the problem in a worker.

    It is plain data, since it is pickled on its way to the worker.
    """

    @property
    def name(self) -> str:
        """Return the name by which messages refer to the problem."""

    def files(self) -> dict[str, Path]:
        """Return the files that define the problem, by the relative names that a copy uses."""

    def companions(self) -> dict[str, Path]:
        """Return other files that the problem seems to need.

        They are copied too, but `digest` leaves them out.
        """

    def relocated(self, folder: Path) -> Self:
        """Return the source whose files are the copies in `folder`."""

    def load(self, heartbeat: Heartbeat) -> object:
        """Load the problem in a worker, and return the object that each job is called with."""


def files_to_copy(source: Source) -> dict[str, Path]:
    """Return a problem's own files and their companions, by relative name."""
    return source.companions() | source.files()


def copy_source(source: Source, folder: Path) -> None:
    """Copy a problem's files and their companions into `folder`."""
    for name, path in files_to_copy(source).items():
        if path.resolve() != (folder / name).resolve():
            copy_file(path, folder / name)


def digest(source: Source) -> str:
    """Return a hash that changes when any of the files that define the problem does."""
    total = hashlib.sha256()
    for name, path in sorted(source.files().items()):
        total.update(name.encode(errors="replace") + hash_of(path))
    return total.hexdigest()


def hash_of(path: Path) -> bytes:
    """Return the hash of a file without any API keys in it, so that it equals that of its copy."""
    try:
        if path.suffix in SUFFIXES_WITH_KEYS:
            return hashlib.sha256(content_to_share(path)).digest()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
