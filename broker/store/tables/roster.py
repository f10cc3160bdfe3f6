"""Declares the roster's tables: communities, their geocodes and devices, and boundaries."""

from functools import lru_cache
from typing import Annotated

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from broker.languages import language_tag
from broker.store.tables.columns import UserColumn
from broker.tables.numbers import Number
from broker.tables.values import short_text


class CommunityRow(SQLModel):
    """Holds a village. Rows of the roster are retired rather than deleted, since the log refers to them."""

    id: int = Field(primary_key=True)
    name: str
    folded_name: str = Field(index=True)  # as names are matched: see `roster.fold`
    latitude: float = Field(sa_type=sa.Double)
    longitude: float = Field(sa_type=sa.Double)
    population: int | None
    safe_place: str | None  # where its people go when they are told to evacuate
    ally_id: int | None = Field(foreign_key="community.id", index=True)
    retired: bool


class Community(CommunityRow, table=True):
    __tablename__ = "community"


class GeocodeRow(SQLModel):
    """Holds one of a community's own area codes."""

    community_id: int = Field(foreign_key="community.id", primary_key=True)
    scheme: str = Field(primary_key=True)
    code: str = Field(primary_key=True)
    folded: str = Field(index=True)  # see `areas.fold_geocode`


class Geocode(GeocodeRow, table=True):
    __tablename__ = "geocode"


class BoundaryRow(SQLModel):
    """Holds the ground that a geocode stands for."""

    folded: str = Field(primary_key=True)
    scheme: str
    code: str
    name: str | None
    wkb: bytes


class Boundary(BoundaryRow, table=True):
    __tablename__ = "boundary"


@lru_cache(maxsize=256)
def _language(cell: str) -> str:
    return language_tag(short_text(cell))


class DeviceRow(SQLModel):
    """Holds a phone, radio, siren or terminal.

    To add a column, declare it here with a `UserColumn` and write its migration. Importing, exporting,
    previews and the console's pages all follow from that, through `DEVICE_COLUMNS`.
    """

    id: int = Field(primary_key=True)
    community_id: int = Field(foreign_key="community.id")
    channel: str
    address: str = Field(index=True)
    guardian: Annotated[
        str | None,
        UserColumn(
            "Guardian",
            short_text,
            ("guardian name", "ict guardian"),
            "Who keeps the device.",
            html={"dir": "auto"},
        ),
    ]
    language: Annotated[
        str | None,
        UserColumn(
            "Language", _language, ("lang",), "A name or a tag: Sinhala, or si.", html={"list": "languages"}
        ),
    ]
    model: Annotated[
        str | None,
        UserColumn(
            "Model",
            short_text,
            ("device model",),
            "From the device catalogue, for scoring drills.",
            html={"list": "models"},
        ),
    ]
    step: Annotated[
        int,
        UserColumn(
            "Escalation step",
            Number(0, 99, whole=True),
            ("escalation step",),
            "0 is alerted at once; 1 if nobody answers; and so on.",
            blank=0,
            html={"inputmode": "numeric"},
        ),
    ]
    signal_bars: Annotated[
        float | None, UserColumn("Signal bars", Number(0, 10), ("bars",), html={"inputmode": "decimal"})
    ] = Field(sa_type=sa.Double)
    retired: bool


class Device(DeviceRow, table=True):
    __tablename__ = "device"
    __table_args__ = (sa.UniqueConstraint("community_id", "channel", "address"),)


DEVICE_COLUMNS = {
    name: mark
    for name, field in DeviceRow.model_fields.items()
    for mark in field.metadata
    if isinstance(mark, UserColumn)
}

community = SQLModel.metadata.tables["community"]
geocode = SQLModel.metadata.tables["geocode"]
boundary = SQLModel.metadata.tables["boundary"]
device = SQLModel.metadata.tables["device"]
