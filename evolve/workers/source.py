"""What a worker loads its problem from, and how that is copied and checked for changes."""

import hashlib
import shutil
from pathlib import Path
from typing import Protocol, Self

from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.errors import InputError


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
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if path.resolve() != (folder / name).resolve():
            shutil.copyfile(path, folder / name)


def digest(source: Source) -> str:
    """Changes when any of the problem's files does."""
    total = hashlib.sha256()
    for name, path in sorted(source.files().items()):
        try:
            with path.open("rb") as file:
                total.update(
                    name.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest()
                )
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return total.hexdigest()
