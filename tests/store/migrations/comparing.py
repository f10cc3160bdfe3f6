"""Reads a database's rows and schema as plain values, whatever its format, so that two can be compared."""

from collections import Counter
from functools import cache

import sqlalchemy as sa
from psycopg.types.string import TextLoader

from broker.store.engine import bulk, schema
from broker.store.engine.dialect import is_shared
from broker.store.tables import every_table


def rows_of(url):
    """Return each table's rows in a fixed order, as dictionaries that are equal on SQLite and PostgreSQL."""
    with bulk.as_it_is(url) as connection:
        if is_shared(connection.engine):
            connection.connection.driver_connection.adapters.register_loader("json", TextLoader)
        names = set(sa.inspect(connection).get_table_names()) - {"alembic_version"}
        return {name: _rows(connection, name) for name in names}


def _rows(connection, table):
    rows = connection.exec_driver_sql(f'SELECT * FROM "{table}"').mappings()
    return sorted(
        ({k: int(v) if isinstance(v, bool) else v for k, v in row.items()} for row in rows), key=repr
    )


def lost(before, after):
    """Return by table the rows of `before` that `after` lacks or has altered. Additions do not count."""
    missing = {}
    for name, rows in before.items():
        columns = list(rows[0])
        had, has = (
            Counter(tuple((column, row.get(column, ...)) for column in columns) for row in side)
            for side in (rows, after.get(name, []))
        )
        if gone := had - has:
            missing[name] = [dict(row) for row in gone]
    return missing


def revision_of(url):
    with bulk.as_it_is(url) as connection:
        return schema.revision_of(connection)


def everything_in(url):
    return revision_of(url), schema_of(url), rows_of(url)


def schema_of(url):
    with bulk.as_it_is(url) as connection:
        return _schema(connection)


def schema_of_models(url):
    """Return the schema of tables that are made straight from the models, on that kind of database."""
    if bulk.file_of(url):
        return _models_on_sqlite()
    with bulk.as_it_is(url) as connection:
        connection.exec_driver_sql("CREATE SCHEMA models; SET LOCAL search_path = models")
        every_table().create_all(connection, checkfirst=False)
        made = _schema(connection)
        connection.rollback()
        return made


@cache
def _models_on_sqlite():
    with sa.create_engine("sqlite://").connect() as connection:
        every_table().create_all(connection)
        return _schema(connection)


def _schema(connection):
    """Describe every table. Alembic's comparison misses primary keys, numbering and indexes' conditions."""
    found = sa.inspect(connection)

    def column(about):
        return str(about["type"]), about["nullable"], "nextval" in (about["default"] or "")

    def index(about):
        options = about.get("dialect_options", {})
        return (
            about["column_names"],
            bool(about["unique"]),
            {k: str(v) for k, v in options.items() if v is not None},
        )

    def by_name(constraints):
        return sorted(constraints, key=lambda constraint: constraint["name"] or "")

    return {
        name: {
            "columns": {about["name"]: column(about) for about in found.get_columns(name)},
            "indexes": {about["name"]: index(about) for about in found.get_indexes(name)},
            "primary key": found.get_pk_constraint(name),
            "foreign keys": by_name(found.get_foreign_keys(name)),
            "unique": by_name(found.get_unique_constraints(name)),
            "checks": by_name(found.get_check_constraints(name)),
        }
        for name in found.get_table_names()
        if name != "alembic_version"
    }
