"""This module finds, makes and locks the folders of runs."""

import contextlib
import itertools
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from filelock import FileLock, Timeout

from evolve.errors import RunError
from evolve.store import engine
from evolve.store.database import Store
from evolve_evaluator.errors import InputError

RUNS = Path("runs")
DATABASE = "run.db"
PROBLEM = "problem"
"""This subfolder holds the copy of the problem's files."""
EXCHANGE = "exchange"
"""This subfolder holds the prompts and replies of `--model manual`."""
_LOCK = "run.lock"
_DRAFT_PREFIX = ".evolve-"
_STAMP = "last-started"
_LOCK_SECONDS = 0.5


def all_runs() -> list[Path]:
    """Return the runs under `runs/`, in the order in which they were last started or resumed."""

    def started(folder: Path) -> tuple[float, Path]:
        stamp = folder / _STAMP
        return (stamp if stamp.exists() else folder / DATABASE).stat().st_mtime, folder

    return sorted((path.parent for path in RUNS.glob(f"[!.]*/{DATABASE}")), key=started)


def mark_started(folder: Path) -> None:
    """Touch a file in the run's folder, to record that the run is started or resumed now.

    Runs are sorted by this time. The database's modification time would mislead, since merely
    reading a killed run makes SQLite write its log into the database.
    """
    (folder / _STAMP).touch()


def find_run(folder: str | os.PathLike[str] | None) -> Path:
    """Return the folder of the run that the user names, or of the latest if `folder` is None."""
    if folder is None:
        if not (runs := all_runs()):
            raise InputError(
                "There is no run under runs/. Name a run's folder, or start one with `evolve run`."
            )
        return runs[-1]
    path = Path(folder)
    for candidate in (path, RUNS / path):
        if (candidate / DATABASE).is_file():
            return candidate
    if path.name == DATABASE and path.is_file():
        return path.parent
    cause = f"holds no {DATABASE}" if path.exists() else "does not exist"
    raise InputError(f"{path} is not a run: it {cause}. `evolve runs` lists the runs.")


def check_unused(folder: Path) -> None:
    """Raise `InputError` unless `folder` is missing or empty, so that a new run may go there."""
    if (folder / DATABASE).exists():
        raise InputError(
            f"{folder} holds a run. Go on with `evolve resume`, or give another --out."
        )
    if folder.exists() and not (
        folder.is_dir() and all(p.name.startswith(_DRAFT_PREFIX) for p in folder.iterdir())
    ):
        raise InputError(f"{folder} exists and is not an empty folder. Give another --out.")


@contextlib.contextmanager
def new_run_folder(label: str, parent: Path = RUNS) -> Iterator[Path]:
    """Yield a new folder in `parent`, named by the time and `label`. Remove it if it stays empty.

    It is made at once, since other runs may start in the same second.
    """
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    for number in itertools.count(1):
        folder = parent / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
            break
        except OSError as error:
            if not folder.exists():
                raise RunError(f"Cannot make {folder}: {error.strerror}.") from None
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()  # This fails unless the folder is still empty.


@contextlib.contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Yield a draft folder that then becomes `folder`, so a run appears whole or not at all."""
    draft = (
        folder if folder.exists() else folder.parent
    ) / f"{_DRAFT_PREFIX}{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir(parents=True)
        yield draft
        check_unused(folder)
        if folder.exists():
            # It may be someone's working directory, so it is filled rather than replaced.
            # The database moves last, since it is what makes the folder a run.
            for path in sorted(draft.iterdir(), key=lambda path: path.name == DATABASE):
                shutil.move(path, folder / path.name)
        else:
            draft.rename(folder)
    except OSError as error:
        raise RunError(f"Cannot make {folder}: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the lock that lets only one process write to a run.

    The system frees the lock if that process dies.
    """
    lock = FileLock(folder / _LOCK)
    try:
        # `is_live` may hold the lock for an instant.
        lock.acquire(timeout=_LOCK_SECONDS)
    except Timeout:
        raise InputError(
            f"{folder} is still running in another process. Stop that one first."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Resume a copy of it."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_live(folder: Path) -> bool:
    """Return whether some process holds the run's lock."""
    try:
        with FileLock(folder / _LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False


@contextlib.contextmanager
def open_store(folder: Path, create: bool = False) -> Iterator[Store]:
    """Yield a run's store for writing, with a new database if `create` is true."""
    with engine.writing(folder / DATABASE, create) as connection:
        yield Store(connection, folder / DATABASE)


@contextlib.contextmanager
def read_store(folder: Path) -> Iterator[Store]:
    """Yield a run's store for reading one consistent state of it."""
    with engine.reading(folder / DATABASE) as connection:
        yield Store(connection, folder / DATABASE)


def put_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write files under their paths in a folder, replacing each only by a whole one.

    Those that differ are all drafted before any is replaced, so a full disk leaves no mixture of
    old and new files, and a kill has only an instant in which to.
    """
    drafts: dict[Path, Path] = {}
    try:
        for name, content in contents.items():
            path = folder / name
            if not (path.is_file() and path.read_bytes() == content):
                # A draft beside its file could have the name of another file of the same program.
                drafts[path] = folder / f"{_DRAFT_PREFIX}part-{len(drafts)}"
                drafts[path].write_bytes(content)
                path.parent.mkdir(parents=True, exist_ok=True)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from None


def remove_files(folder: Path, names: Iterable[str]) -> None:
    """Remove the files with these paths from a folder, if they are there."""
    for name in names:
        (folder / name).unlink(missing_ok=True)
