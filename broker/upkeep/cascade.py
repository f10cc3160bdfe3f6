"""Removes rows with all that refers to them, leaves first, a short transaction at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sqlalchemy as sa

from broker.store.engine.database import Database
from broker.store.engine.dialect import among
from broker.store.rows import Row, Which
from broker.store.tables import every_table
from broker.store.tables.drills import observation, observation_batch
from broker.store.tables.events import event, seen_call
from broker.store.tables.relay import alert

AT_A_TIME = 500  # rows in one transaction, which is all that an alert can be kept waiting for

_Link = tuple[sa.Column[Any], sa.Column[Any]]  # a column, and the one that it refers to

# References that no foreign key declares.
_UNDECLARED: list[_Link] = [
    (event.c.alert_id, alert.c.id),
    (seen_call.c.event_id, event.c.id),
    (observation.c.batch_key, observation_batch.c.key),
]


class WantedAgain(Exception):
    """What was being removed has come back into use."""


@cache
def _links_to(table: sa.Table) -> list[_Link]:
    declared = [(key.parent, key.column) for one in every_table().sorted_tables for key in one.foreign_keys]
    return [link for link in declared + _UNDECLARED if link[1].table is table]


def _is_part(column: sa.Column[Any]) -> bool:
    """Whether its row is only more of the row that it refers to, as an original is of its alert."""
    return column.primary_key and not _links_to(column.table)


@dataclass(frozen=True)
class Cascade:
    database: Database
    unwanted: Callable[[sa.Connection], bool] = lambda connection: True  # asked in every transaction

    async def remove(self, table: sa.Table, which: Which) -> None:
        """Raises WantedAgain. If it is cut short, no row is left that refers to a missing one."""
        needed = dict.fromkeys((*table.primary_key, *(referred for _, referred in _links_to(table))))
        query = sa.select(*needed).where(which).limit(AT_A_TIME)
        # The search is a read, which keeps no writer waiting however long it takes.
        while rows := await self.database.read(lambda connection: connection.execute(query).all()):
            await self.remove_dependants(table, rows)
            await self.database.write(self._delete, table, rows)

    async def remove_dependants(self, table: sa.Table, rows: Sequence[Row]) -> None:
        for column, referred in _links_to(table):
            if not _is_part(column):
                await self.remove(column.table, among(column, [row._mapping[referred] for row in rows]))

    def check(self, connection: sa.Connection) -> None:
        if not self.unwanted(connection):
            raise WantedAgain

    def _delete(self, connection: sa.Connection, table: sa.Table, rows: Sequence[Row]) -> None:
        self.check(connection)
        for column, referred in _links_to(table):
            if _is_part(column):
                values = [row._mapping[referred] for row in rows]
                connection.execute(column.table.delete().where(among(column, values)))
        key = list(table.primary_key)
        keys = [row[: len(key)] for row in rows]
        named = among(key[0], [one for (one,) in keys]) if len(key) == 1 else sa.tuple_(*key).in_(keys)
        connection.execute(table.delete().where(named))
