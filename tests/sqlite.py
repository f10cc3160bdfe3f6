"""Gives a test's hub a copy of an empty, migrated SQLite database, which is quicker than migrating."""

from contextlib import closing
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from broker.store.engine.database import Database

_SCHEME = "sqlite:///"


@cache
def _migrated():
    with TemporaryDirectory() as folder:
        path = Path(folder, "migrated.db")
        with closing(Database(f"{_SCHEME}{path}")):
            pass
        return path.read_bytes()


def copy_migrated(url):
    """Does nothing if the database exists already, or is not SQLite."""
    if url.startswith(_SCHEME) and not (path := Path(url.removeprefix(_SCHEME))).exists():
        path.touch(0o600)
        path.write_bytes(_migrated())
