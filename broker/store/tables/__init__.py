"""These modules declare the tables. A change here needs a migration in `migrations/versions`.

Each table has two classes: `TargetRow` declares the columns and is the type of a row, and `Target` makes the
table from it. Queries use neither class as an ORM would. They are written in SQLAlchemy Core, on `target`.

All are loaded together, because a table's foreign keys name tables in the other modules.
"""

import sqlalchemy as sa
from sqlmodel import SQLModel

from broker.store.tables import (  # noqa: F401
    drills,
    events,
    issuing,
    key_values,
    moving,
    relay,
    roster,
    sources,
    usage,
)


def every_table() -> sa.MetaData:
    return SQLModel.metadata
