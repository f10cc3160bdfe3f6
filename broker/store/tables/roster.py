"""Declares the roster's tables: communities, their geocodes and devices, and boundaries."""

import sqlalchemy as sa
from sqlmodel import Field, SQLModel


class CommunityRow(SQLModel, table=True):
    """Rows of the roster are retired rather than deleted, since the log refers to them."""

    __tablename__ = "community"

    id: int = Field(primary_key=True)
    name: str
    folded_name: str = Field(index=True)  # as names are matched: see `store.roster.fold`
    latitude: float = Field(sa_type=sa.Double)
    longitude: float = Field(sa_type=sa.Double)
    population: int | None
    ally_id: int | None = Field(foreign_key="community.id", index=True)
    retired: bool


class GeocodeRow(SQLModel, table=True):
    """One of a community's own area codes."""

    __tablename__ = "geocode"

    community_id: int = Field(foreign_key="community.id", primary_key=True)
    scheme: str = Field(primary_key=True)
    code: str = Field(primary_key=True)
    folded: str = Field(index=True)  # see `store.areas.fold_geocode`


class BoundaryRow(SQLModel, table=True):
    """The ground that a geocode stands for."""

    __tablename__ = "boundary"

    folded: str = Field(primary_key=True)
    scheme: str
    code: str
    name: str | None
    wkb: bytes


class DeviceRow(SQLModel, table=True):
    __tablename__ = "device"
    __table_args__ = (sa.UniqueConstraint("community_id", "channel", "address"),)

    id: int = Field(primary_key=True)
    community_id: int = Field(foreign_key="community.id")
    channel: str
    address: str = Field(index=True)
    guardian: str | None
    language: str | None
    model: str | None
    step: int
    signal_bars: float | None = Field(sa_type=sa.Double)
    retired: bool


community = SQLModel.metadata.tables["community"]
geocode = SQLModel.metadata.tables["geocode"]
boundary = SQLModel.metadata.tables["boundary"]
device = SQLModel.metadata.tables["device"]
