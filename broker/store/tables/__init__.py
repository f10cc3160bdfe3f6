"""These modules declare the tables. A change here needs a migration in `migrations/versions`.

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
