"""Declares the event log, and the table of the attention items that the operator has seen."""

from datetime import datetime

from sqlmodel import Field, SQLModel

from broker.store.tables.columns import LARGE, Instant, partial_index


class EventRow(SQLModel):
    """Records one thing that happened (rule 3). Rows are only ever appended."""

    id: int = Field(primary_key=True, sa_type=LARGE)
    at: datetime = Field(sa_type=Instant)
    actor: str
    kind: str
    attention: bool  # it is an attention item
    alert_id: int | None = Field(index=True)
    community_id: int | None
    device_id: int | None
    delivery_id: int | None = Field(sa_type=LARGE)
    detail: str


class Event(EventRow, table=True):
    __tablename__ = "event"
    __table_args__ = (partial_index("ix_event_attention", "id", where="attention"),)


class SeenItemRow(SQLModel):
    """Marks an attention item as seen.

    Only those after the oldest unseen one are kept: see `store.attention_items`.
    """

    event_id: int = Field(primary_key=True, sa_type=LARGE, sa_column_kwargs={"autoincrement": False})


class SeenItem(SeenItemRow, table=True):
    __tablename__ = "seen_call"


event = SQLModel.metadata.tables["event"]
seen_call = SQLModel.metadata.tables["seen_call"]
