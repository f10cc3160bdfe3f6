"""All the tables together, for whatever must see the whole database."""

from importlib import import_module
from pathlib import Path

import sqlalchemy as sa
from sqlmodel import SQLModel


def every_table() -> sa.MetaData:
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        import_module(f"broker.store.tables.{path.stem}")
    return SQLModel.metadata
