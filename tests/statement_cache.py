"""Lets every test's database use the SQL that earlier ones compiled, as a long-running hub does.

SQLAlchemy keeps compiled statements for each engine. Every test has a new engine, and would spend a quarter
of its time compiling the same statements again.
"""

from unittest import mock

from broker.store.engine import database


class _ByDialectName(dict):
    """Stores by SQLAlchemy's own key, but with the name of the engine's dialect in place of the object."""

    def get(self, key):
        return super().get((key[0].name, *key[1:]))

    def __setitem__(self, key, compiled):
        super().__setitem__((key[0].name, *key[1:]), compiled)


def shared_between_engines():
    make_engine, cache = database.make_engine, _ByDialectName()

    def make_with_cache(*arguments, **options):
        engine = make_engine(*arguments, **options)
        engine.update_execution_options(compiled_cache=cache)
        return engine

    return mock.patch.object(database, "make_engine", make_with_cache)
