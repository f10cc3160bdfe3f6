"""Migrations that exist only in tests. Each is the body of an `upgrade` function."""

import shutil
import textwrap

from broker.store.engine import schema

# On PostgreSQL, which alters a table in place, this changes nothing.
REBUILD_EVERY_TABLE = """
connection = op.get_bind()
for name in sorted(set(sa.inspect(connection).get_table_names()) - {"alembic_version"}):
    with op.batch_alter_table(name, recreate="always" if connection.dialect.name == "sqlite" else "auto"):
        pass
"""

ADD_DEVICE_COLUMN = """
with op.batch_alter_table("device") as device:
    device.add_column(sa.Column("spare_id", sa.Integer(), sa.ForeignKey("device.id")))
    device.add_column(sa.Column("role", sa.String(), nullable=False, server_default="guardian"))
with op.batch_alter_table("device") as device:
    device.alter_column("role", server_default=None)
"""

FAIL_HALF_WAY = f"""{ADD_DEVICE_COLUMN}
op.execute("UPDATE community SET name = 'changed'")
op.execute("UPDATE no_such_table SET name = 'changed'")
"""

LEAVE_AN_ORPHAN = f"""{ADD_DEVICE_COLUMN}
op.execute("DELETE FROM drill")
"""


class Trials:
    """Makes this program a later one, whose migrations go on after the real ones."""

    def __init__(self, folder, monkeypatch):
        self.folder = shutil.copytree(schema.MIGRATIONS, folder, ignore=shutil.ignore_patterns("__pycache__"))
        monkeypatch.setattr(schema, "MIGRATIONS", self.folder)

    def add(self, body):
        """Return the new revision."""
        last = schema.revisions()[-1]
        revision = f"{int(last) + 1:04}"
        (self.folder / "versions" / f"{revision}_trial.py").write_text(
            "import sqlalchemy as sa\nfrom alembic import op\n"
            f"revision, down_revision = {revision!r}, {last!r}\n"
            f"def upgrade():\n{textwrap.indent(textwrap.dedent(body), '    ')}\n"
        )
        return revision
