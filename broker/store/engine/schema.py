"""Brings a database up to this program's tables with Alembic."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import sqlalchemy as sa

from broker.errors import InputError

Transaction = Callable[[], AbstractContextManager[sa.Connection]]

MIGRATIONS = Path(__file__).parents[1] / "migrations"


def revisions() -> list[str]:
    """Oldest first. Each file is named for its revision, which spares every command Alembic's import."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def upgrade(reading: Transaction, writing: Transaction) -> None:
    with reading() as connection:
        found = None
        if sa.inspect(connection).has_table("alembic_version"):
            found = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    known = revisions()
    if found == known[-1]:
        return
    if found is not None and found not in known:
        raise InputError(
            f"{connection.engine.url.database} was written by a newer Tocsin (format {found}; this one knows "
            f"up to {known[-1]}); upgrade the program"
        )
    with writing() as connection:
        migrate(connection, known[-1])


def migrate(connection: sa.Connection, revision: str) -> None:
    """All in the caller's transaction, so a failed migration changes nothing."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, revision)
