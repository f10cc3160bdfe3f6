"""A new PostgreSQL database for each test, on one private server."""

import itertools
from contextlib import closing, contextmanager

import psycopg
import pytest

from benchmarks.postgres import postgres
from broker.errors import InputError
from broker.store.engine.database import Database


class Databases:
    def __init__(self, url):
        self._url = url
        self._numbers = itertools.count()
        self._run("CREATE DATABASE migrated")
        with closing(Database(self._url_of("migrated"))):
            pass

    def _url_of(self, name):
        return f"{self._url.rpartition('/')[0]}/{name}"

    def _run(self, statement):
        with psycopg.connect(self._url, autocommit=True) as connection:
            connection.execute(statement)

    @contextmanager
    def new_database(self):
        name = f"hub{next(self._numbers)}"
        self._run(f"CREATE DATABASE {name} TEMPLATE migrated STRATEGY file_copy")
        yield self._url_of(name)
        self._run(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def server_with_template():
    try:
        with postgres(fsync="off") as url:
            yield Databases(url)
    except InputError as error:
        pytest.skip(str(error))
