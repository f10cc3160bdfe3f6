"""Alerts that wait for a second person."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from broker.store.rows import Row
from broker.store.tables.issuing import draft


class DraftState(StrEnum):
    WAITING = "waiting"
    APPROVED = "approved"  # and about to be sent
    SENT = "sent"
    REJECTED = "rejected"


def add(connection: sa.Connection, **values: Any) -> Row:
    return connection.execute(draft.insert().returning(draft), values | {"reason": ""}).one()


def change(connection: sa.Connection, public_id: str, /, **values: Any) -> Row:
    return connection.execute(
        draft.update().where(draft.c.public_id == public_id).returning(draft), values
    ).one()


def by_public_id(connection: sa.Connection, public_id: str) -> Row | None:
    return connection.execute(sa.select(draft).where(draft.c.public_id == public_id)).first()


def open_with_key(connection: sa.Connection, key: str) -> Row | None:
    is_open = draft.c.state.in_((DraftState.WAITING, DraftState.APPROVED))
    return connection.execute(sa.select(draft).where(draft.c.key == key, is_open)).first()


def in_state(connection: sa.Connection, state: DraftState) -> Sequence[Row]:
    return connection.execute(sa.select(draft).where(draft.c.state == state).order_by(draft.c.id)).all()


def count_waiting(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(draft.c.state == DraftState.WAITING)) or 0
