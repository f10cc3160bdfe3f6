"""A whole database as values, for comparing two."""

import sqlalchemy as sa

from broker.store.engine import bulk
from broker.store.tables import every_table


def contents(url):
    """Every row of every table, as the program reads it."""
    with bulk.as_it_is(url) as connection:
        present = sa.inspect(connection).get_table_names()
        return {
            name: sorted(map(tuple, connection.execute(sa.select(table))), key=repr)
            for name, table in every_table().tables.items()
            if name in present
        }
