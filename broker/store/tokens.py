"""API tokens. Only a digest is stored; a secret has 256 random bits, so a slow hash would add nothing."""

import hashlib
import secrets
from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa

from broker.errors import InputError, suggest
from broker.roles import Role
from broker.store import events
from broker.store.events import Kind
from broker.store.rows import Row
from broker.store.tables import token


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create(connection: sa.Connection, name: str, role: Role, now: datetime, actor: str) -> str:
    """The secret, which cannot be had again."""
    if not name.strip() or not name.isprintable():
        raise InputError("a token needs a name, in printable characters")
    if connection.scalar(sa.select(token.c.name).where(token.c.name == name)):
        raise InputError(f'there is a token named "{name}" already; choose another name, or revoke it first')
    secret = f"tocsin_{secrets.token_urlsafe(32)}"
    connection.execute(
        token.insert(), {"name": name, "role": role, "digest": digest_of(secret), "created_at": now}
    )
    events.append(connection, now, actor, Kind.TOKEN_CREATED, f"{name} ({role})")
    return secret


def revoke(connection: sa.Connection, name: str, now: datetime, actor: str) -> None:
    if not connection.execute(token.delete().where(token.c.name == name)).rowcount:
        names = [row.name for row in listed(connection)]
        raise InputError(f'there is no token named "{name}"; {suggest(name, names)}')
    events.append(connection, now, actor, Kind.TOKEN_REVOKED, name)


def listed(connection: sa.Connection) -> Sequence[Row]:
    return connection.execute(
        sa.select(token.c.name, token.c.role, token.c.created_at).order_by("name")
    ).all()


def holder_of(connection: sa.Connection, secret: str) -> Row | None:
    return connection.execute(sa.select(token).where(token.c.digest == digest_of(secret))).first()
