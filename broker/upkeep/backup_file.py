"""A backup's format: the hub's tables in one SQLite file, sealed with its time and a digest of its rows."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from broker.errors import InputError
from broker.store.engine.schema import revisions


@contextmanager
def scratch_file(beside: Path | None) -> Iterator[Path]:
    """An empty private file, which goes unless it is renamed. With None, in the system's own place."""
    try:
        with TemporaryDirectory(prefix=".tocsin-partial-", dir=beside and beside.parent) as folder:
            path = Path(folder) / "tocsin.db"
            path.touch(0o600)
            yield path
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{beside or 'the temporary folder'}: cannot be written: {cause}") from None


def put_in_place(scratch: Path, path: Path) -> None:
    """Whole and on disk, or not there at all."""
    _flush(scratch)
    scratch.replace(path)
    _flush(path.parent)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def seal(path: Path, taken_at: datetime) -> None:
    with closing(sqlite3.connect(path, isolation_level=None)) as file:
        file.execute("PRAGMA journal_mode = DELETE")  # so that it is one file, even while it is read
        digest = _digest(file)
        file.execute("CREATE TABLE backup (taken_at TEXT, sha256 TEXT)")
        file.execute("INSERT INTO backup VALUES (?, ?)", (taken_at.isoformat(timespec="seconds"), digest))


def unseal(path: Path, name: Path) -> datetime:
    """Turn a copy of the backup `name` into a database, and say when it was taken. Raises InputError."""
    with closing(sqlite3.connect(path, isolation_level=None)) as file:
        try:
            if "backup" not in _tables(file):
                raise InputError(f"{name} was not made by tocsin backup")
            [(revision,)] = file.execute("SELECT version_num FROM alembic_version")
            if revision not in revisions():
                raise InputError(
                    f"{name} was written by a newer Tocsin (format {revision}; this one knows up to "
                    f"{revisions()[-1]}); upgrade the program"
                )
            [(taken_at, digest)] = file.execute("SELECT taken_at, sha256 FROM backup")
            if digest != _digest(file):
                raise InputError(f"{name} is damaged: its rows are not those that were written")
            when = datetime.fromisoformat(taken_at)
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            raise InputError(f"{name} is damaged, or is not a backup: {error}") from None
        file.execute("DROP TABLE backup")
    return when


def _tables(file: sqlite3.Connection) -> list[str]:
    return sorted(name for (name,) in file.execute("SELECT name FROM sqlite_master WHERE type = 'table'"))


def _digest(file: sqlite3.Connection) -> str:
    """SQLite's own check sees a broken structure, but not a changed digit in a guardian's number."""
    digest = hashlib.sha256()
    for name in _tables(file):
        if name != "backup":
            digest.update(name.encode())
            quoted = name.replace('"', '""')
            for row in file.execute(f'SELECT * FROM "{quoted}" ORDER BY rowid'):
                # Unlike repr, this does not change with Python's tables of Unicode.
                digest.update(ascii(row).encode())
    return digest.hexdigest()
