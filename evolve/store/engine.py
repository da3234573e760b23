"""This module opens a run's database, for writing or for reading without changing its content."""

import contextlib
import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import Connection, StaticPool, create_engine, event
from sqlalchemy.exc import DBAPIError

from evolve.errors import RunError
from evolve.store.schema import REVISION, metadata, version
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.disks import on_network_disk

_BUSY_SECONDS = 30


@contextlib.contextmanager
def writing(path: Path, create: bool = False) -> Iterator[Connection]:
    """Yield a connection for writing, after creating the database or upgrading its format."""
    with _explain_errors(path), _connect(path, "rwc" if create else "rw") as connection:
        outdated = not create and _revision(connection, path) != REVISION
        # WAL needs memory that all readers share, which machines on a network do not have.
        journal = "DELETE" if on_network_disk(path) else "WAL"
        connection.connection.cursor().execute(f"PRAGMA journal_mode = {journal}").close()
        if create:
            _create(connection)
        elif outdated:
            _upgrade(connection, path)
        yield connection


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """Yield a connection that sees one consistent state of the database.

    This also works on a live run, an older format or a read-only folder.
    """
    with _explain_errors(path):
        writable = os.access(path.parent, os.W_OK) and os.access(path, os.W_OK)
        # Without WAL, a slow reader would keep a live run from saving.
        if writable and not on_network_disk(path):
            with _connect(path, "rw") as connection:
                if _revision(connection, path) == REVISION:
                    with connection.begin():
                        yield connection
                    return
        # SQLite needs to write beside a database in order to read its log.
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / path.name
            _snapshot(path, copy)
            with writing(copy) as connection, connection.begin():
                yield connection


def _snapshot(path: Path, copy: Path) -> None:
    """Copy a database by SQLite's backup, or file by file if SQLite cannot read it in place."""
    try:
        with (
            contextlib.closing(
                sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
            ) as source,
            contextlib.closing(sqlite3.connect(copy)) as target,
        ):
            source.backup(target)
    except sqlite3.OperationalError:
        # With no writer at work, the files cannot change while they are copied.
        for suffix in ("", "-wal", "-journal"):
            if (part := Path(f"{path}{suffix}")).exists():
                shutil.copyfile(part, f"{copy}{suffix}")


@contextlib.contextmanager
def _connect(path: Path, mode: str) -> Iterator[Connection]:
    """Yield a connection in one of SQLite's modes: "rw", or "rwc" to create the file."""

    def open_file() -> sqlite3.Connection:
        uri = f"{path.resolve().as_uri()}?mode={mode}"
        database = sqlite3.connect(uri, uri=True, timeout=_BUSY_SECONDS, isolation_level=None)
        database.execute("PRAGMA trusted_schema = OFF")
        return database

    engine = create_engine("sqlite://", creator=open_file, poolclass=StaticPool)
    # Left to itself, sqlite3 starts no transaction for a read or for a change of schema.
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    try:
        with engine.connect() as connection:
            yield connection
    finally:
        engine.dispose()


def _revision(connection: Connection, path: Path) -> str:
    """Return the revision of a database's format, or refuse one from a newer version."""
    with connection.begin():
        revision = str(connection.scalar(version.select()))
    if not (revision.isdigit() and revision <= REVISION):
        raise InputError(
            f"{path} has format {revision}, from a newer version of Formula Evolve; this one reads "
            f"up to {REVISION}. Upgrade formula-evolve to open it."
        )
    return revision


def _create(connection: Connection) -> None:
    """Create the tables as the migrations would, without the time it takes to import Alembic."""
    with connection.begin():
        metadata.create_all(connection)
        connection.execute(version.insert(), {"version_num": REVISION})


def _upgrade(connection: Connection, path: Path) -> None:
    """Migrate a database to the current format."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    location = str(Path(__file__).parent / "migrations")
    config.set_main_option("script_location", location.replace("%", "%%"))
    try:
        with connection.begin():
            command.upgrade(config, "head")
    except (KeyError, TypeError) as error:
        raise damaged_error(path, f"it cannot be upgraded: {error!r}") from None


@contextlib.contextmanager
def _explain_errors(path: Path) -> Iterator[None]:
    """Turn the database errors of a block into messages that give the cause and the fix."""
    try:
        yield
    except (DBAPIError, sqlite3.Error, json.JSONDecodeError) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        code = getattr(cause, "sqlite_errorname", "")
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise RunError(
                f"Cannot write {path}: the disk is full or failing ({cause}). Free some space."
            ) from None
        if code.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY")):
            raise InputError(
                f"Cannot use {path}: {cause}. Copy the run to a folder of yours."
            ) from None
        raise damaged_error(path, cause) from None


def damaged_error(path: Path, cause: object) -> InputError:
    """Return the error for a database that cannot be understood."""
    return InputError(
        f"{path} is damaged, or is not a run's database ({cause}). Restore it, or start a new run."
    )
