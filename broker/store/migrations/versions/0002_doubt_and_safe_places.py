"""Records what the planner needs in order to keep a warning in doubt, and gives communities a safe place."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _add(table: str, **columns: tuple[Any, Any]) -> None:
    """Adds columns, each from its type and the value for old rows. None means that it may be empty."""
    with op.batch_alter_table(table) as batch:
        for name, (kind, value) in columns.items():
            batch.add_column(sa.Column(name, kind, nullable=value is None, server_default=value))
    with op.batch_alter_table(table) as batch:
        for name in (name for name, (_, value) in columns.items() if value is not None):
            batch.alter_column(name, server_default=None)


def upgrade() -> None:
    _add("community", safe_place=(sa.String(), None))
    _add("source", clock_offset=(sa.BigInteger(), None))
    _add("source_entry", fault=(sa.String(), None))
    _add("source_item", unreported=(sa.Boolean(), sa.false()), outdated=(sa.Boolean(), sa.true()))
    _add("alert", origin=(sa.String(), None))
    _add("planning", due_at=(sa.Double(), None), deferred=(sa.Integer(), "0"))
    _add(
        "target",
        unplaced_infos=(sa.String(), ""),
        by_margin=(sa.Boolean(), sa.false()),
        wants_answer=(sa.Boolean(), sa.true()),
        heard=(sa.String(), ""),
        doubted_by=(sa.Integer(), None),
        watched=(sa.Boolean(), sa.false()),
    )
    stray = sa.text("purpose = 'all_clear' AND warning_id IS NULL")
    op.create_index("ix_target_stray", "target", ["expires_at"], sqlite_where=stray, postgresql_where=stray)
    # Only warnings that were in force when the hub stopped. Older ones would bury the operator.
    op.execute(
        """UPDATE target SET watched = TRUE
        WHERE "current" AND purpose = 'warning' AND community_id IS NOT NULL
        AND expires_at > (SELECT max("at") FROM event)
        AND alert_id IN (SELECT id FROM alert WHERE status = 'Actual')"""
    )
    op.add_column("delivery", sa.Column("departed", sa.String(), nullable=True))
    for departed, kinds in (("unknown", "'unknown', 'lease_lapsed'"), ("undelivered", "'sent'")):
        op.execute(
            f"""UPDATE delivery SET departed = '{departed}' WHERE state NOT IN ('sent', 'delivered')
            AND id IN (SELECT delivery_id FROM event WHERE kind IN ({kinds}))"""
        )
