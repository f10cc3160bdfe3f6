"""The tables. A change here needs a migration in `migrations/versions`."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

SQLModel.metadata.naming_convention = {
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "pk": "pk_%(table_name)s",
}


class Instant(sa.TypeDecorator[datetime]):
    """Seconds since 1970 in UTC, which every database stores and compares alike."""

    impl = sa.Double
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> float | None:
        return None if value is None else value.timestamp()

    def process_result_value(self, value: float | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else datetime.fromtimestamp(value, UTC)


# Counts that grow with every delivery. SQLite's own INTEGER has 64 bits, and only it numbers rows itself.
LARGE: Any = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _partial_index(name: str, *columns: Any, where: str) -> sa.Index:
    return sa.Index(name, *columns, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


class Community(SQLModel, table=True):
    """Rows of the roster are retired rather than deleted, since the log refers to them."""

    id: int = Field(primary_key=True)
    name: str
    folded_name: str = Field(index=True)  # as names are matched: see `store.roster.fold`
    latitude: float = Field(sa_type=sa.Double)
    longitude: float = Field(sa_type=sa.Double)
    population: int | None
    ally_id: int | None = Field(foreign_key="community.id", index=True)
    retired: bool


class Geocode(SQLModel, table=True):
    """One of a community's own area codes."""

    community_id: int = Field(foreign_key="community.id", primary_key=True)
    scheme: str = Field(primary_key=True)
    code: str = Field(primary_key=True)
    folded: str = Field(index=True)  # see `store.areas.fold_geocode`


class Boundary(SQLModel, table=True):
    """The ground that a geocode stands for."""

    folded: str = Field(primary_key=True)
    scheme: str
    code: str
    name: str | None
    wkb: bytes


class Device(SQLModel, table=True):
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


class Token(SQLModel, table=True):
    name: str = Field(primary_key=True)
    role: str
    digest: str = Field(unique=True)
    senders: str  # that it is bound to, separated by spaces; empty for any
    created_at: datetime = Field(sa_type=Instant)


class Memory(SQLModel, table=True):
    """Small durable values: the hub's key, and what an adapter must not forget."""

    owner: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    value: bytes


class Alert(SQLModel, table=True):
    __table_args__ = (
        sa.UniqueConstraint("sender", "identifier", "sent"),
        sa.Index(None, "expires_at", "status", "state", "reply_code"),  # all that is asked of the live ones
    )

    id: int = Field(primary_key=True)
    public_id: str = Field(unique=True)
    incident_id: str = Field(index=True)  # the public id of the incident's first alert to arrive
    sender: str
    identifier: str
    sent: datetime = Field(sa_type=Instant)
    status: str
    msg_type: str
    scope: str
    event: str | None
    by_operator: bool
    yields: bool  # a drill that is not sent where a real warning is in force
    received_at: datetime = Field(sa_type=Instant)
    expires_at: datetime = Field(sa_type=Instant)
    state: str
    reply_code: int | None
    tracking: str | None  # the number of the moving warning that issued it
    automatic: bool  # one of that warning's steps, which no person decided


class Original(SQLModel, table=True):
    """An alert's bytes as received, kept apart so that the rows which are joined stay small."""

    alert_id: int = Field(foreign_key="alert.id", primary_key=True)
    cap: bytes
    findings: list[dict[str, Any]] = Field(sa_type=sa.JSON)


class Reference(SQLModel, table=True):
    """An alert that another refers to. It may not have arrived yet."""

    __table_args__ = (sa.Index(None, "sender", "identifier"),)

    alert_id: int = Field(foreign_key="alert.id", primary_key=True)
    sender: str = Field(primary_key=True)
    identifier: str = Field(primary_key=True)
    sent: datetime = Field(sa_type=Instant, primary_key=True)


class Planning(SQLModel, table=True):
    """An alert whose plan is not yet whole."""

    alert_id: int = Field(foreign_key="alert.id", primary_key=True)
    after: int  # the communities up to this id are planned
    communities: int  # this and the rest are the counts of `relay.plan.Planned` so far
    overtaken: int
    left_warned: int
    held_back: int


class Target(SQLModel, table=True):
    """What one alert means for one community, and how far its escalation has gone."""

    __table_args__ = (
        sa.UniqueConstraint("alert_id", "community_id"),
        _partial_index("ix_target_warning", "warning_id", where="warning_id IS NOT NULL"),  # for retention
        _partial_index("ix_target_due", "due_at", where="due_at IS NOT NULL"),
    )

    id: int = Field(primary_key=True, sa_type=LARGE)
    alert_id: int = Field(foreign_key="alert.id")
    community_id: int | None = Field(foreign_key="community.id", index=True)  # None: the area as a whole
    purpose: str
    infos: str  # positions of the `<info>`s that apply, such as "0,2"
    warning_id: int | None = Field(foreign_key="alert.id")  # the earlier warning that this follows up
    warning_infos: str
    priority: int
    threat: str  # the ranks of its severity, urgency and certainty, such as "4,4,3"
    expires_at: datetime = Field(sa_type=Instant, index=True)
    arrives_at: datetime | None = Field(sa_type=Instant)  # when a moving threat is expected there
    current: bool  # until a follow-up replaces it
    asked_by: int  # the alert that last asked for an acknowledgment; Updates that do not ask inherit it
    step: int
    reminders: int
    due_at: datetime | None = Field(sa_type=Instant)  # of the next escalation
    exhausted_at: datetime | None = Field(sa_type=Instant)  # when the ally and the operator were called
    suspended_at: datetime | None = Field(sa_type=Instant)  # when a real warning set this drill aside
    ally_acknowledged_at: datetime | None = Field(sa_type=Instant)
    acknowledged_at: datetime | None = Field(sa_type=Instant)
    activated_at: datetime | None = Field(sa_type=Instant)


class Delivery(SQLModel, table=True):
    """The queue, and afterwards the record. An ally's device belongs to another community than its target."""

    __table_args__ = (
        _partial_index("ix_delivery_queue", "channel", "rank", "due_at", "id", where="state = 'queued'"),
        sa.Index(None, "target_id", "device_id"),
        _partial_index("ix_delivery_leased", "channel", where="state = 'sending'"),
    )

    id: int = Field(primary_key=True, sa_type=LARGE)
    alert_id: int = Field(foreign_key="alert.id", index=True)
    target_id: int = Field(foreign_key="target.id", sa_type=LARGE)
    device_id: int | None = Field(foreign_key="device.id")  # None on a channel that serves an area
    channel: str
    reminder: bool
    rank: int  # lower goes first
    # A delivery to the same device that must end before this one starts.
    follows_id: int | None = Field(sa_type=LARGE)
    state: str
    due_at: datetime = Field(sa_type=Instant)  # no attempt is made before this
    holder: str | None  # of the lease
    leased_until: datetime | None = Field(sa_type=Instant)
    stale: bool  # withdrawn while it was being sent, so never to be tried again
    attempts: int
    unknowns: int
    detail: str


class Part(SQLModel, table=True):
    """A gateway's id for a piece of a delivery. A receipt that came first waits here with no delivery."""

    __table_args__ = (sa.Index(None, "channel", "reference"), sa.Index(None, "delivery_id", "at"))

    id: int = Field(primary_key=True, sa_type=LARGE)
    channel: str
    reference: str
    address: str | None
    delivery_id: int | None = Field(foreign_key="delivery.id", sa_type=LARGE)
    delivered: bool | None
    detail: str
    at: datetime = Field(sa_type=Instant)


class Event(SQLModel, table=True):
    """The log (rule 3). Rows are only ever appended."""

    __table_args__ = (_partial_index("ix_event_attention", "id", where="attention"),)

    id: int = Field(primary_key=True, sa_type=LARGE)
    at: datetime = Field(sa_type=Instant)
    actor: str
    kind: str
    attention: bool  # the operator is called to it
    alert_id: int | None = Field(index=True)
    community_id: int | None
    device_id: int | None
    delivery_id: int | None = Field(sa_type=LARGE)
    detail: str


# Queries are written in SQLAlchemy Core, a statement for a whole set of rows.
_tables = SQLModel.metadata.tables
community = _tables["community"]
geocode = _tables["geocode"]
boundary = _tables["boundary"]
device = _tables["device"]
token = _tables["token"]
memory = _tables["memory"]
alert = _tables["alert"]
original = _tables["original"]
reference = _tables["reference"]
planning = _tables["planning"]
target = _tables["target"]
delivery = _tables["delivery"]
part = _tables["part"]
event = _tables["event"]
