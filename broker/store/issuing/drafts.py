"""Stores the alerts that wait for a second person."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from broker.store.rows import all_of, first_of, one_of
from broker.store.tables.issuing import DraftRow, draft


class DraftState(StrEnum):
    WAITING = "waiting"
    APPROVED = "approved"  # and about to be sent
    SENT = "sent"
    REJECTED = "rejected"


def add(connection: sa.Connection, **values: Any) -> DraftRow:
    return one_of(DraftRow, connection.execute(draft.insert().returning(draft), values | {"reason": ""}))


def change(connection: sa.Connection, public_id: str, /, **values: Any) -> DraftRow:
    return one_of(
        DraftRow,
        connection.execute(draft.update().where(draft.c.public_id == public_id).returning(draft), values),
    )


def by_public_id(connection: sa.Connection, public_id: str) -> DraftRow | None:
    return first_of(DraftRow, connection.execute(sa.select(draft).where(draft.c.public_id == public_id)))


def open_with_key(connection: sa.Connection, key: str) -> DraftRow | None:
    is_open = draft.c.state.in_((DraftState.WAITING, DraftState.APPROVED))
    return first_of(DraftRow, connection.execute(sa.select(draft).where(draft.c.key == key, is_open)))


def in_state(connection: sa.Connection, state: DraftState) -> Sequence[DraftRow]:
    return all_of(
        DraftRow, connection.execute(sa.select(draft).where(draft.c.state == state).order_by(draft.c.id))
    )


def count_waiting(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(draft.c.state == DraftState.WAITING)) or 0
