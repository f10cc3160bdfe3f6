"""What the station must not forget in a power cut: small JSON values under a namespace and a key."""

import json
import sqlite3
from collections import defaultdict
from pathlib import Path
from typing import Any

import structlog

from broker.errors import InputError

log = structlog.get_logger()


class Memory:
    """Read from RAM and written through, so that a full or worn-out card cannot silence a warning."""

    def __init__(self, path: Path) -> None:
        self._namespaces: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self._unwritten: dict[tuple[str, str], None] = {}  # a set that keeps its order
        self._path = path
        self._database: sqlite3.Connection | None = None
        try:
            try:
                self._load()
            except sqlite3.OperationalError:
                raise
            except (sqlite3.DatabaseError, ValueError) as error:
                self.close()
                aside = path.replace(f"{path}.damaged")
                log.error("the state file is damaged; starting a new one", cause=error, kept_as=aside)
                self._load()
        except (OSError, sqlite3.Error) as error:
            self.close()
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: another station is using this state file") from None
            log.error("the state file cannot be used; nothing will outlast a restart", path=path, cause=error)

    @property
    def failing(self) -> bool:
        return self._database is None or bool(self._unwritten)

    def namespace(self, name: str) -> dict[str, Any]:
        """A copy, in the order in which the keys were first put."""
        return dict(self._namespaces[name])

    def get(self, namespace: str, key: str) -> Any:
        return self._namespaces[namespace].get(key)

    def put(self, namespace: str, key: str, value: Any) -> None:
        """None forgets. What could not be written earlier is written too."""
        if value is None:
            self._namespaces[namespace].pop(key, None)
        else:
            self._namespaces[namespace][key] = value
        if self._database is None:
            return
        was_failing = self.failing
        self._unwritten[namespace, key] = None
        try:
            with self._database:
                for place in self._unwritten:
                    _write(self._database, place, self.get(*place))
            self._unwritten.clear()
        except sqlite3.Error as error:
            if not was_failing:
                log.error("the state file cannot be written", path=self._path, cause=error)

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _load(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._path.touch(0o600)
        self._database = database = sqlite3.connect(self._path, timeout=0)
        database.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; BEGIN EXCLUSIVE;"
            "CREATE TABLE IF NOT EXISTS memory (shelf TEXT, key TEXT, value TEXT, UNIQUE (shelf, key));"
            "COMMIT;"
        )
        for namespace, key, value in database.execute("SELECT shelf, key, value FROM memory ORDER BY rowid"):
            self._namespaces[namespace][key] = json.loads(value)


def _write(database: sqlite3.Connection, place: tuple[str, str], value: Any) -> None:
    if value is None:
        database.execute("DELETE FROM memory WHERE shelf = ? AND key = ?", place)
    else:
        database.execute(
            "INSERT INTO memory VALUES (?, ?, ?) "
            "ON CONFLICT (shelf, key) DO UPDATE SET value = excluded.value",
            (*place, json.dumps(value)),
        )
