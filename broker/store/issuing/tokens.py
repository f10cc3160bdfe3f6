"""Stores API tokens as digests. A secret has 256 random bits, so a slow hash would add nothing."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.errors import InputError, suggest
from broker.roles import Role
from broker.store import events
from broker.store.events import Kind
from broker.store.rows import all_of, first_of
from broker.store.tables.issuing import TokenRow, token


class ListedToken(NamedTuple):
    """Holds a token without its digest."""

    name: str
    role: str
    senders: str
    created_at: datetime


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create(
    connection: sa.Connection, name: str, role: Role, now: datetime, actor: str, senders: Sequence[str] = ()
) -> str:
    """Makes a token and returns its secret, which cannot be had again.

    With `senders`, it acts for those alone.
    """
    for sender in senders:
        if not (re.fullmatch(r"[^\s,<&]+", sender) and sender.isprintable()):
            raise InputError(f'"{sender}" is not a CAP sender: it may hold no space, comma, < or &')
    if not name.strip() or not name.isprintable():
        raise InputError("a token needs a name, in printable characters")
    if connection.scalar(sa.select(token.c.name).where(token.c.name == name)):
        raise InputError(f'there is a token named "{name}" already; choose another name, or revoke it first')
    secret = f"tocsin_{secrets.token_urlsafe(32)}"
    bound = " ".join(dict.fromkeys(senders))
    values = {"name": name, "role": role, "digest": digest_of(secret), "senders": bound, "created_at": now}
    connection.execute(token.insert(), values)
    detail = f"{name} ({role}, for {bound})" if bound else f"{name} ({role})"
    events.append(connection, now, actor, Kind.TOKEN_CREATED, detail)
    return secret


def revoke(connection: sa.Connection, name: str, now: datetime, actor: str) -> None:
    if not connection.execute(token.delete().where(token.c.name == name)).rowcount:
        names = [row.name for row in listed(connection)]
        raise InputError(f'there is no token named "{name}"; {suggest(name, names)}')
    events.append(connection, now, actor, Kind.TOKEN_REVOKED, name)


def listed(connection: sa.Connection) -> Sequence[ListedToken]:
    return all_of(
        ListedToken,
        connection.execute(
            sa.select(token.c.name, token.c.role, token.c.senders, token.c.created_at).order_by("name")
        ),
    )


def holder_of(connection: sa.Connection, secret: str) -> TokenRow | None:
    return first_of(TokenRow, connection.execute(sa.select(token).where(token.c.digest == digest_of(secret))))
