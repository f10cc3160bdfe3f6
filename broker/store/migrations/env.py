"""Alembic runs this to migrate. `store.engine.schema` hands it a connection that is in a transaction."""

from functools import partial

from alembic import context

from broker.store.engine.rebuilds import check_rebuild
from broker.store.tables import every_table

connection = context.config.attributes["connection"]
# From the models Alembic takes only their naming convention, for constraints that a migration leaves unnamed.
context.configure(connection=connection, transactional_ddl=True, target_metadata=every_table())
# Alembic calls this hook just before each rebuild. Its own does nothing on SQLite.
context.get_context().impl.prep_table_for_batch = partial(check_rebuild, connection)  # type: ignore[method-assign]
with context.begin_transaction():
    context.run_migrations()
