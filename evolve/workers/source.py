"""What a worker loads its problem from, and how that is copied and checked for changes."""

import hashlib
from pathlib import Path
from typing import Protocol, Self

from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.copies import WITH_KEYS, content_to_share, copy_file


class Source(Protocol):
    """Plain data, which is pickled on its way to a worker."""

    @property
    def name(self) -> str:
        """For messages."""

    def files(self) -> dict[str, Path]:
        """Those that define the problem, each by the relative name that it has in a copy."""

    def companions(self) -> dict[str, Path]:
        """Other files that it seems to need. They are copied too, and may change unnoticed."""

    def relocated(self, folder: Path) -> Self:
        """The source whose files are the copies in `folder`."""

    def load(self, heartbeat: Heartbeat) -> object:
        """In a worker: what each job is called with."""


def files_to_copy(source: Source) -> dict[str, Path]:
    return source.companions() | source.files()


def copy_source(source: Source, folder: Path) -> None:
    for name, path in files_to_copy(source).items():
        if path.resolve() != (folder / name).resolve():
            copy_file(path, folder / name)


def digest(source: Source) -> str:
    """Changes when any of the problem's files does."""
    total = hashlib.sha256()
    for name, path in sorted(source.files().items()):
        try:
            total.update(name.encode(errors="replace") + _hash(path))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return total.hexdigest()


def _hash(path: Path) -> bytes:
    if path.suffix in WITH_KEYS:
        return hashlib.sha256(content_to_share(path)).digest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
