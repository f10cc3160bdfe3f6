"""Declares the tables of feeds and other sources, and of what has come in from them."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from broker.store.tables.columns import Instant


class SourceRow(SQLModel):
    name: str = Field(primary_key=True)
    healthy: bool
    detail: str
    failures: int  # in a row
    watched_since: datetime = Field(sa_type=Instant)
    heard_at: datetime | None = Field(sa_type=Instant)
    called_at: datetime | None = Field(sa_type=Instant)  # when a bad entry last called the operator
    settings: str  # a digest of those under which the validators and entries were stored
    validators: dict[str, str] = Field(sa_type=sa.JSON)  # the headers of a conditional request
    clock_offset: int | None = Field(sa_type=sa.BigInteger)  # seconds that the hub is ahead, if it matters


class Source(SourceRow, table=True):
    __tablename__ = "source"


class EntryRow(SQLModel):
    """Holds an entry of a feed that has been seen."""

    source: str = Field(primary_key=True)
    digest: str = Field(primary_key=True)
    link: str | None  # until it has been read
    fault: str | None  # why it has led to no CAP
    position: int
    tries: int
    seen_at: datetime = Field(sa_type=Instant)
    due_at: datetime = Field(sa_type=Instant)


class Entry(EntryRow, table=True):
    __tablename__ = "source_entry"


class ItemFacts(SQLModel):
    """Holds an alert from a source and what became of it, without the large columns of `ItemRow`."""

    id: int = Field(primary_key=True)
    public_id: str = Field(unique=True)
    source: str
    digest: str  # of its content, however that was laid out
    key: str = Field(index=True)  # a digest of its sender, identifier and sent
    sender: str
    identifier: str
    sent: datetime = Field(sa_type=Instant)
    status: str
    msg_type: str
    title: str
    ends: bool  # a Cancel, or an Update that gives an all-clear and no warning
    outdated: bool  # an earlier release decided it by other rules, and it has not been reviewed
    signed: bool
    intact: bool
    trusted: bool
    signature: str  # the verdict, as a sentence
    suspect: bool  # its signature is broken, or not by whom it should be
    vouched: bool  # its signature or its source's settings bear out its sender
    received_at: datetime = Field(sa_type=Instant)
    expires_at: datetime = Field(sa_type=Instant)
    state: str = Field(index=True)
    reason: str
    unreported: bool  # a real warning that expired unsent, of which the operator is yet to be told
    decided_by: str | None  # None where no person had a part
    own: dict[str, Any] | None = Field(sa_type=sa.JSON)  # how the hub's copy is made, if there is one
    draft: str | None
    alert: str | None  # the public id that it was relayed under
    ack_due_at: datetime | None = Field(sa_type=Instant, index=True)


class ItemRow(ItemFacts):
    replaces_all: bool  # as an earlier release decided it; nothing reads it now
    ack: bytes | None
    cap: bytes


class Item(ItemRow, table=True):
    __tablename__ = "source_item"
    __table_args__ = (sa.UniqueConstraint("source", "digest"),)


class ItemReferenceRow(SQLModel):
    item_id: int = Field(foreign_key="source_item.id", primary_key=True)
    key: str = Field(primary_key=True, index=True)


class ItemReference(ItemReferenceRow, table=True):
    __tablename__ = "source_reference"


_tables = SQLModel.metadata.tables
source = _tables["source"]
entry = _tables["source_entry"]
item = _tables["source_item"]
item_reference = _tables["source_reference"]
