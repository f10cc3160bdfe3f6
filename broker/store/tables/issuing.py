"""Declares the tables of people and tokens that may sign in, and of alerts that wait for a second person."""

from datetime import datetime

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from broker.store.tables.columns import Instant


class AccountRow(SQLModel):
    name: str = Field(primary_key=True)
    roles: str  # separated by spaces
    password: str | None  # a salted hash; None where only a one-time link lets them in
    created_at: datetime = Field(sa_type=Instant)


class Account(AccountRow, table=True):
    __tablename__ = "account"


class PassRow(SQLModel):
    """Holds a session, or a one-time link that starts one. Only its digest is stored."""

    digest: str = Field(primary_key=True)
    name: str = Field(foreign_key="account.name", index=True)
    is_link: bool
    expires_at: datetime = Field(sa_type=Instant)


class Pass(PassRow, table=True):
    __tablename__ = "account_pass"


class AttemptRow(SQLModel):
    """Holds a recent try at a password that has not succeeded."""

    id: int = Field(primary_key=True)
    client: str = Field(index=True)
    name: str
    at: datetime = Field(sa_type=Instant)


class Attempt(AttemptRow, table=True):
    __tablename__ = "sign_in_attempt"


class DraftRow(SQLModel):
    """Holds an alert that waits for approval."""

    id: int = Field(primary_key=True)
    public_id: str = Field(unique=True)
    key: str = Field(index=True)  # a digest of its sender, identifier and sent
    cap: bytes
    authors: list[str] = Field(sa_type=sa.JSON)  # whoever wrote or changed it
    state: str = Field(index=True)
    created_at: datetime = Field(sa_type=Instant)
    decided_by: str | None
    reason: str
    alert: str | None  # the public id that it was sent under


class Draft(DraftRow, table=True):
    __tablename__ = "draft"


class TokenRow(SQLModel):
    name: str = Field(primary_key=True)
    role: str
    digest: str = Field(unique=True)
    senders: str  # that it is bound to, separated by spaces; empty for any
    created_at: datetime = Field(sa_type=Instant)


class Token(TokenRow, table=True):
    __tablename__ = "token"


account = SQLModel.metadata.tables["account"]
account_pass = SQLModel.metadata.tables["account_pass"]
attempt = SQLModel.metadata.tables["sign_in_attempt"]
draft = SQLModel.metadata.tables["draft"]
token = SQLModel.metadata.tables["token"]
