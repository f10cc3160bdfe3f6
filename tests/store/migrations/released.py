"""Loads the dumps that releases wrote, one folder under `formats` for each stored format."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import psycopg
import sqlalchemy as sa

from broker.store.engine import bulk
from tests.store.migrations import keys

FOLDERS = sorted((Path(__file__).parent / "formats").glob("[0-9]*"))


class Released:
    """A hub and a station as a release left them, less their keys."""

    def __init__(self, folder):
        self.folder, self.revision = folder, folder.name
        self.facts = json.loads(self._text("facts.json"))
        self.stopped_at = datetime.fromisoformat(self.facts["stopped_at"])

    def _text(self, name):
        return (self.folder / name).read_text(encoding="utf-8")

    def _write_file(self, path, *dumps, journal="DELETE"):
        with closing(sqlite3.connect(path)) as file:
            script = "".join(map(self._text, dumps))
            file.executescript(
                f"PRAGMA synchronous = OFF; PRAGMA journal_mode = {journal}; BEGIN; {script} COMMIT;"
            )
        return path

    def database(self, url):
        """Put the hub's database at the URL, which is returned. It is not migrated."""
        if path := bulk.file_of(url):
            self._write_file(path, "sqlite.sql", journal="WAL")
        else:
            empty_server(url)
            with psycopg.connect(url) as connection:
                connection.execute(self._text("postgresql.sql"))
        return url

    def backup(self, path):
        return self._write_file(path, "sqlite.sql", "seal.sql")

    def station(self, path, secret):
        """Write the station's state, with its waiting returns signed by `secret`."""
        with closing(sqlite3.connect(self._write_file(path, "station.sql"))) as file, file:
            for row, value in file.execute(
                "SELECT rowid, value FROM memory WHERE shelf = 'outbox'"
            ).fetchall():
                content = json.loads(value)["frame"]
                signed = value.replace(content, keys.sign_return(bytes.fromhex(content), secret).hex())
                file.execute("UPDATE memory SET value = ? WHERE rowid = ?", (signed, row))


def empty_server(url):
    """Drop the tables that a test's PostgreSQL database begins with."""
    with psycopg.connect(url) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")


def give_key(url, hub_key):
    """Store a key where the release kept its own. The hub makes its signing key itself when it starts."""
    with bulk.as_it_is(url) as connection:
        connection.execute(sa.text("INSERT INTO memory VALUES ('hub', 'key', :key)"), {"key": hub_key})
