"""Declares the tables of drills, of what evaluators observed, and of the roster's past."""

from datetime import datetime

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from broker.store.tables.columns import LARGE, Instant


class DrillFacts(SQLModel):
    """Holds a drill's definition, less its template.

    Only its schedule changes, so its runs can be compared.
    """

    id: int = Field(primary_key=True)
    public_id: str = Field(unique=True)
    name: str
    folded_name: str = Field(unique=True)
    communities: list[str] = Field(sa_type=sa.JSON)  # none: the template's own area
    hazard_seconds: float = Field(sa_type=sa.Double)
    benchmark_seconds: float | None = Field(sa_type=sa.Double)  # None: from earlier drills
    notice_seconds: float | None = Field(sa_type=sa.Double)  # None: unannounced
    cron: str | None
    zone: str  # of the cron expression, and of the time that a notice states
    defined_at: datetime = Field(sa_type=Instant)
    defined_by: str


class DrillRow(DrillFacts):
    template: bytes


class Drill(DrillRow, table=True):
    __tablename__ = "drill"


class DrillRunRow(SQLModel):
    """Records one run of a drill. Its messages are made from this row alone, so a repeat is a duplicate."""

    id: int = Field(primary_key=True)
    public_id: str = Field(unique=True)
    drill_id: int = Field(foreign_key="drill.id", index=True)
    state: str = Field(index=True)
    scheduled: bool  # not asked for by hand
    actor: str
    sender: str
    due_at: datetime = Field(sa_type=Instant)
    noticed_at: datetime | None = Field(sa_type=Instant)  # the `sent` of its notice
    notice_stored: bool
    started_at: datetime | None = Field(sa_type=Instant)  # the `sent` of its alert
    alert_id: int | None = Field(foreign_key="alert.id", index=True)
    closed_at: datetime | None = Field(sa_type=Instant)  # the `sent` of its Cancel
    closed_by: str | None
    detail: str


class DrillRun(DrillRunRow, table=True):
    __tablename__ = "drill_run"


class ObservationBatchRow(SQLModel):
    """Closes a batch of observations.

    They count only once this row is here, so all of them count or none does.
    """

    id: int = Field(primary_key=True)
    key: str = Field(unique=True)
    alert_id: int = Field(foreign_key="alert.id", index=True)
    at: datetime = Field(sa_type=Instant)
    actor: str
    via: str


class ObservationBatch(ObservationBatchRow, table=True):
    __tablename__ = "observation_batch"


class ObservationRow(SQLModel):
    """Holds one fact from the field. Rows are only ever appended."""

    id: int = Field(primary_key=True, sa_type=LARGE)
    batch_key: str = Field(index=True)
    community_id: int = Field(foreign_key="community.id")
    device_id: int | None = Field(foreign_key="device.id")  # None: the community as a whole
    fact: str
    value: str | None  # as a cell of the sheet has it; None withdraws what was entered before
    note: str


class Observation(ObservationRow, table=True):
    __tablename__ = "observation"


class PastDeviceRow(SQLModel):
    """Holds what a device was from one roster import until its next row here."""

    id: int = Field(foreign_key="device.id", primary_key=True)
    since: int = Field(primary_key=True, sa_type=LARGE)  # the import's place in the event log
    model: str | None
    signal_bars: float | None = Field(sa_type=sa.Double)
    retired: bool


class PastDevice(PastDeviceRow, table=True):
    __tablename__ = "past_device"


class PastCommunityRow(SQLModel):
    id: int = Field(foreign_key="community.id", primary_key=True)
    since: int = Field(primary_key=True, sa_type=LARGE)
    ally_id: int | None
    population: int | None


class PastCommunity(PastCommunityRow, table=True):
    __tablename__ = "past_community"


_tables = SQLModel.metadata.tables
drill = _tables["drill"]
drill_run = _tables["drill_run"]
observation_batch = _tables["observation_batch"]
observation = _tables["observation"]
past_device = _tables["past_device"]
past_community = _tables["past_community"]
