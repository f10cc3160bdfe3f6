"""Debian's PostgreSQL, started privately on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest

from broker.store.database import Database
from tests.support import free_port


class Postgres:
    def __init__(self, folder):
        self.port = free_port()
        self.data = folder / "data"
        self._numbers = itertools.count()
        self._bin = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None) or pytest.skip(
            "needs PostgreSQL"
        )

    def run(self, program, *arguments):
        user = "postgres" if os.geteuid() == 0 else None
        subprocess.run(
            [self._bin / program, *map(str, arguments)],
            check=True,
            user=user,
            cwd="/",
            stdout=subprocess.DEVNULL,
        )

    def url(self, name):
        return f"postgresql://tocsin@127.0.0.1:{self.port}/{name}"

    def sql(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    @contextmanager
    def new_database(self):
        name = f"hub{next(self._numbers)}"
        self.sql(f"CREATE DATABASE {name} TEMPLATE migrated STRATEGY file_copy")
        yield self.url(name)
        self.sql(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def server_with_template():
    with tempfile.TemporaryDirectory() as name:
        server = Postgres(Path(name))
        if os.geteuid() == 0:
            shutil.chown(name, "postgres")
        server.run(
            "initdb", "-D", server.data, "-U", "tocsin", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"
        )
        options = f"-p {server.port} -h 127.0.0.1 -k '' -c fsync=off"
        server.run("pg_ctl", "start", "-D", server.data, "-l", f"{name}/log", "-o", options)
        try:
            server.sql("CREATE DATABASE migrated")
            with closing(Database(server.url("migrated"))):
                pass
            yield server
        finally:
            server.run("pg_ctl", "stop", "-D", server.data, "-m", "immediate")
