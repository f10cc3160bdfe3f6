"""Defines the column types, and the names of indexes and constraints, that all tables share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlmodel import SQLModel

SQLModel.metadata.naming_convention = {
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "pk": "pk_%(table_name)s",
}


class Instant(sa.TypeDecorator[datetime]):
    """Stores a time as seconds since 1970 in UTC, which every database stores and compares alike."""

    impl = sa.Double
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> float | None:
        return None if value is None else value.timestamp()

    def process_result_value(self, value: float | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else datetime.fromtimestamp(value, UTC)


# Counts that grow with every delivery. SQLite's own INTEGER has 64 bits, and only it numbers rows itself.
LARGE: Any = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def partial_index(name: str, *columns: Any, where: str) -> sa.Index:
    return sa.Index(name, *columns, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


@dataclass(frozen=True, eq=False)
class UserColumn:
    """Marks a column that people fill in, and says how a spreadsheet's cell or a form's field gives it."""

    label: str
    parse: Callable[[str], Any]  # raises ValueError with a sentence for the user
    aliases: tuple[str, ...] = ()  # other headings that a spreadsheet may give it
    hint: str = ""
    blank: Any = None  # what is stored where nothing was given
    html: Mapping[str, str] = field(default_factory=dict)  # attributes of the form's field
