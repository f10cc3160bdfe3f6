"""Declares the table of what each channel has carried."""

from datetime import datetime

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from broker.store.tables.columns import LARGE, Instant


class UsageRow(SQLModel):
    """Adds up the attempts that ended on one node within a few seconds.

    Rows are only appended, so nodes never contend.
    """

    id: int = Field(primary_key=True, sa_type=LARGE)
    channel: str
    began_at: datetime = Field(sa_type=Instant)  # the first of them
    ended_at: datetime = Field(sa_type=Instant)  # the last
    attempts: int
    parts: int
    busy_seconds: float = Field(sa_type=sa.Double)  # their lengths, added up
    accepted: int
    waited_seconds: float = Field(sa_type=sa.Double)  # by the accepted ones, from due to begun, added up
    longest_wait: float = Field(sa_type=sa.Double)


class Usage(UsageRow, table=True):
    __tablename__ = "channel_load"
    __table_args__ = (sa.Index(None, "channel", "ended_at"),)


channel_load = SQLModel.metadata.tables["channel_load"]
