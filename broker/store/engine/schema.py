"""Brings a database up to this program's tables with Alembic. See docs/migrations.md."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NoReturn

import sqlalchemy as sa

from broker.errors import InputError
from broker.store.engine.dialect import begin_reading, changing_tables, first_line, is_shared
from broker.store.engine.nodes import place_as_hub

MIGRATIONS = Path(__file__).parents[1] / "migrations"


class UnsafeMigration(Exception):
    """A migration would damage the database. Its author must change it."""


def revisions() -> list[str]:
    """List them oldest first, from the files' names, which spares every command Alembic's import."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def revision_of(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    return revision


def upgrade(engine: sa.Engine, name: str | None = None) -> None:
    """Make an empty database's tables, or migrate an older one. Errors call it `name`, if that is given."""
    latest = revisions()[-1]
    with engine.begin() as connection:
        begin_reading(connection)
        if revision_of(connection) == latest:
            return
    with changing_tables(engine) as connection, ExitStack() as stack:
        found = revision_of(connection)  # again, since another process may have had the lock first
        if found in revisions()[:-1]:
            try:  # a hub of an older release would go on with tables that it does not know
                stack.enter_context(place_as_hub(engine))
            except InputError as error:
                raise InputError(f"{error}; stop it, since format {found} must be migrated first") from None
        migrate(connection, latest, name)


def migrate(connection: sa.Connection, revision: str, name: str | None = None) -> None:
    """Run the migrations up to `revision` on a connection from `changing_tables`. Raises InputError."""
    from alembic import command
    from alembic.config import Config

    name = name or connection.engine.url.database
    found, known = revision_of(connection), revisions()
    if found == revision:
        return
    if found is not None and found not in known:
        raise InputError(
            f"{name} was written by a newer Tocsin (format {found}; this one knows up to {known[-1]}); "
            "upgrade the program"
        )
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    try:
        with _refusing_commits(connection), _refusing_new_orphans(connection):
            command.upgrade(config, revision)
    except Exception as error:
        steps = f"migrated from format {found} to {revision}" if found else "given its tables"
        is_clear = isinstance(error, UnsafeMigration | sa.exc.DBAPIError)
        cause = first_line(error) if is_clear else f"{type(error).__name__}: {first_line(error)}"
        raise InputError(f"{name} could not be {steps}, and is unchanged: {cause}") from error


@contextmanager
def _refusing_commits(connection: sa.Connection) -> Iterator[None]:
    def refuse(connection: sa.Connection) -> NoReturn:
        raise UnsafeMigration("a migration must not commit, since a later failure could not be undone")

    sa.event.listen(connection, "commit", refuse)
    try:
        yield
    finally:
        sa.event.remove(connection, "commit", refuse)


@contextmanager
def _refusing_new_orphans(connection: sa.Connection) -> Iterator[None]:
    """Stand in for SQLite's foreign keys, which are off. An older fault does not keep a hub from starting."""
    before = _orphans(connection)
    yield
    for table, parent in _orphans(connection) - before:
        raise UnsafeMigration(f"a row of {table} would refer to a missing {parent}")


def _orphans(connection: sa.Connection) -> Counter[tuple[str, str]]:
    if is_shared(connection.engine):
        return Counter()
    return Counter((row.table, row.parent) for row in connection.exec_driver_sql("PRAGMA foreign_key_check"))
