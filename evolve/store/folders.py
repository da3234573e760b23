"""Finding, making and locking run folders."""

import contextlib
import itertools
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from filelock import FileLock, Timeout

from evolve.errors import RunError
from evolve.store import engine
from evolve.store.database import Store
from evolve_evaluator.errors import InputError

RUNS = Path("runs")
DATABASE = "run.db"
PROBLEM = "problem"
"""The subfolder with the copy of the problem's files."""
EXCHANGE = "exchange"
"""The subfolder for the prompts and replies of `--model manual`."""
_LOCK = "run.lock"
_DRAFT = ".evolve-"
_STAMP = "last-started"


def all_runs() -> list[Path]:
    """The runs under `runs/`, in the order in which they were last started or resumed."""

    def started(folder: Path) -> tuple[float, Path]:
        stamp = folder / _STAMP
        return (stamp if stamp.exists() else folder / DATABASE).stat().st_mtime, folder

    return sorted((path.parent for path in RUNS.glob(f"[!.]*/{DATABASE}")), key=started)


def mark_started(folder: Path) -> None:
    """The database's own time will not do: reading a killed run folds its log into it."""
    (folder / _STAMP).touch()


def find_run(folder: str | os.PathLike[str] | None) -> Path:
    """The given run, or the latest."""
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
    if (folder / DATABASE).exists():
        raise InputError(
            f"{folder} holds a run. Go on with `evolve resume`, or give another --out."
        )
    if folder.exists() and not (
        folder.is_dir() and all(p.name.startswith(_DRAFT) for p in folder.iterdir())
    ):
        raise InputError(f"{folder} exists and is not an empty folder. Give another --out.")


@contextlib.contextmanager
def claimed(label: str, parent: Path = RUNS) -> Iterator[Path]:
    """A new folder in `parent`. It is made at once, since others may start in the same second."""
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
            folder.rmdir()  # Only if no run came of it.


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A folder to fill, which then becomes `folder`: a run appears whole or not at all."""
    draft = (folder if folder.exists() else folder.parent) / f"{_DRAFT}{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir(parents=True)
        yield draft
        check_unused(folder)
        if folder.exists():
            # It may be someone's working directory, so it is filled rather than replaced.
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
    """Be the one process that writes to a run. The system frees the lock if that process dies."""
    lock = FileLock(folder / _LOCK)
    try:
        # `is_live` may hold the lock for an instant.
        lock.acquire(timeout=0.5)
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
    try:
        with FileLock(folder / _LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False


@contextlib.contextmanager
def open_store(folder: Path, create: bool = False) -> Iterator[Store]:
    with engine.writing(folder / DATABASE, create) as connection:
        yield Store(connection, folder / DATABASE)


@contextlib.contextmanager
def read_store(folder: Path) -> Iterator[Store]:
    with engine.reading(folder / DATABASE) as connection:
        yield Store(connection, folder / DATABASE)


def put_files(folder: Path, texts: Mapping[str, str]) -> None:
    """Each file is replaced only by a whole one."""
    for name, text in texts.items():
        draft = folder / f".{name}"
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(folder / name)
        except OSError as error:
            raise RunError(f"Cannot write {folder / name}: {error.strerror}.") from None
