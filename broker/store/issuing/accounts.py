"""Stores the people who sign in to the console, their sessions, and their recent failures."""

import secrets
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.errors import InputError, suggest
from broker.roles import Role
from broker.store import events
from broker.store.events import Kind
from broker.store.issuing.tokens import digest_of
from broker.store.rows import all_of, first_of
from broker.store.tables.issuing import AccountRow, account, account_pass, attempt

ATTEMPT_WINDOW = timedelta(minutes=5)
_ATTEMPTS_A_NAME = 5
_ATTEMPTS_A_CLIENT = 20


class PassHolder(AccountRow):
    """Holds an account, with the time at which its session or link expires."""

    expires_at: datetime


def create(
    connection: sa.Connection,
    name: str,
    roles: Collection[Role],
    password: str | None,
    now: datetime,
    actor: str,
) -> None:
    if not name or name != name.strip() or not name.isprintable():
        raise InputError("an account needs a name, in printable characters")
    if find(connection, name):
        raise InputError(f'there is an account named "{name}" already')
    listed = " ".join(sorted(set(roles)))
    connection.execute(
        account.insert(), {"name": name, "roles": listed, "password": password, "created_at": now}
    )
    events.append(connection, now, actor, Kind.ACCOUNT_CHANGED, f"{name} was added ({listed})")


def find(connection: sa.Connection, name: str) -> AccountRow | None:
    """Finds an account by its name in any letter case, since phones capitalise the first letter typed."""
    return next((row for row in everyone(connection) if row.name.casefold() == name.casefold()), None)


def named(connection: sa.Connection, name: str) -> AccountRow:
    row = find(connection, name)
    if row is None:
        raise InputError(
            f'there is no account "{name}"; {suggest(name, [r.name for r in everyone(connection)])}'
        )
    return row


def everyone(connection: sa.Connection) -> Sequence[AccountRow]:
    return all_of(AccountRow, connection.execute(sa.select(account).order_by(account.c.name)))


def set_password(connection: sa.Connection, name: str, password: str, now: datetime, actor: str) -> None:
    """Changes an account's password, and signs its owner out everywhere."""
    name = named(connection, name).name
    connection.execute(account.update().where(account.c.name == name), {"password": password})
    connection.execute(account_pass.delete().where(account_pass.c.name == name))
    events.append(connection, now, actor, Kind.ACCOUNT_CHANGED, f"{name} has a new password")


def remove(connection: sa.Connection, name: str, now: datetime, actor: str) -> None:
    name = named(connection, name).name
    connection.execute(account_pass.delete().where(account_pass.c.name == name))
    connection.execute(account.delete().where(account.c.name == name))
    events.append(connection, now, actor, Kind.ACCOUNT_CHANGED, f"{name} was removed")


def new_pass(connection: sa.Connection, name: str, now: datetime, lasts: timedelta, *, is_link: bool) -> str:
    secret = secrets.token_urlsafe(32)
    connection.execute(account_pass.delete().where(account_pass.c.expires_at <= now))
    row = {"digest": digest_of(secret), "name": named(connection, name).name, "is_link": is_link}
    connection.execute(account_pass.insert(), row | {"expires_at": now + lasts})
    return secret


def holder_of(connection: sa.Connection, secret: str, now: datetime, *, is_link: bool) -> PassHolder | None:
    query = sa.select(account, account_pass.c.expires_at).join(account_pass)
    valid = (account_pass.c.digest == digest_of(secret)) & (account_pass.c.expires_at > now)
    return first_of(PassHolder, connection.execute(query.where(valid, account_pass.c.is_link == is_link)))


def extend_pass(connection: sa.Connection, secret: str, until: datetime) -> None:
    connection.execute(
        account_pass.update().where(account_pass.c.digest == digest_of(secret)), {"expires_at": until}
    )


def end_pass(connection: sa.Connection, secret: str) -> None:
    connection.execute(account_pass.delete().where(account_pass.c.digest == digest_of(secret)))


def is_throttled(connection: sa.Connection, client: str, name: str, now: datetime) -> bool:
    """Says whether a client has guessed too often.

    It goes by client, so that a stranger's guesses elsewhere cannot lock an operator out.
    """
    recent = (attempt.c.client == client) & attempt.c.at.between(now - ATTEMPT_WINDOW, now + ATTEMPT_WINDOW)
    names = connection.scalars(sa.select(attempt.c.name).where(recent)).all()
    return len(names) >= _ATTEMPTS_A_CLIENT or names.count(name.casefold()) >= _ATTEMPTS_A_NAME


def count_attempt(connection: sa.Connection, client: str, name: str, now: datetime) -> bool:
    """Counts a try at a password, and returns False if there have been too many.

    Call it before the check, so that guesses made at once all count.
    """
    if is_throttled(connection, client, name, now):
        return False
    connection.execute(attempt.delete().where(attempt.c.at < now - ATTEMPT_WINDOW))
    connection.execute(attempt.insert(), {"client": client, "name": name.casefold(), "at": now})
    return True


def forgive(connection: sa.Connection, client: str, name: str) -> None:
    connection.execute(attempt.delete().where(attempt.c.client == client, attempt.c.name == name.casefold()))
