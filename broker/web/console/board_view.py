"""Reads all that a board shows, in one consistent view of the database."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

import sqlalchemy as sa

from broker.cap.model import Alert, Info, MsgType
from broker.cap.threat import Threat
from broker.geo.motion.description import NAME as MOTION
from broker.issuing.ending import leading_infos, waiting_drafts
from broker.motion.drawing import track_of
from broker.motion.record import recall
from broker.relay.moving.marks import parameter
from broker.relay.planning.coverage import ground
from broker.store import attention_items
from broker.store.attention_items import UnseenItem
from broker.store.events import Kind
from broker.store.issuing import drafts
from broker.store.relay import alerts
from broker.store.relay.states import OPEN, AlertState, State
from broker.store.roster import roster
from broker.store.sources import sources
from broker.store.sources.sources import SourceHealth
from broker.store.tables.relay import AlertRow
from broker.store.tables.roster import DeviceRow
from broker.store.views import board
from broker.store.views import standing as standing_warnings
from broker.store.views.board import CommunityCounts, LastDelivery, ListedCommunity
from broker.store.views.community_states import SILENT, CommunityState
from broker.store.views.standing import Overlap
from broker.web.console.board_kept import ShownKept, read_kept
from broker.web.console.labels import kind_of, lead_of, parsed, with_events
from broker.web.console.maps import drawable

PAGE = 40
_ITEMS_OF_A_KIND = 8
_RECENT = 8


@dataclass(frozen=True)
class Asked:
    alert: str = ""  # with none, whichever leads
    state: str = ""  # one of `Standing`, or "silent"
    words: str = ""
    community: int | None = None
    page: int = 1

    def query(self, **changes: Any) -> str:
        asked = {"state": self.state, "q": self.words, "community": self.community} | changes
        return "?" + urlencode({name: value for name, value in asked.items() if value})


@dataclass(frozen=True)
class Line:
    """A community in the list. Each device comes with the delivery that says most about it, if any."""

    target: ListedCommunity
    devices: Sequence[tuple[DeviceRow, LastDelivery | None]]
    allies: Sequence[tuple[DeviceRow, LastDelivery | None]]


@dataclass(frozen=True)
class Incident:
    members: Sequence[AlertRow]
    phase: str  # "live", "all_clear", "cancelled", "over", "reached_nobody" or "stored"
    lead: AlertRow  # the gravest warning that stands, or else the last that there was
    info: Info | None
    texts: Sequence[tuple[AlertRow, Alert]]  # what stands, newest first
    languages: Mapping[str, Info]
    expires: datetime
    counts: Mapping[str, int]
    ids: Mapping[str, str]  # for the map: each state's communities, joined by commas
    channels: Mapping[str, Counter[str]]  # the latest alert's first messages, by state
    lines: Sequence[Line]
    more: bool
    held: Sequence[Alert]
    motion: Mapping[str, Any] | None  # if its latest alert is a moving warning's
    overlaps: Sequence[tuple[Overlap, str]]  # other real warnings where this one stands, with their hazards

    @property
    def last(self) -> AlertRow:
        return self.members[-1]

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def silent(self) -> int:
        return sum(self.counts[state] for state in SILENT)

    @property
    def can_move(self) -> bool:
        return self.phase == "live" and any(parameter(info, MOTION) for info in self.texts[0][1].infos)

    @property
    def area(self) -> str:
        """The ids of the alerts whose areas are drawn."""
        if self.motion:
            return str(self.last.public_id)
        return ",".join(row.public_id for row, alert in self.texts if any(info.areas for info in alert.infos))


@dataclass(frozen=True)
class Readiness:
    communities: CommunityCounts
    devices: Mapping[str, int]
    recent: Sequence[AlertRow]


@dataclass(frozen=True)
class View:
    incident: Incident | None
    readiness: Readiness | None
    live: Sequence[AlertRow]  # each live incident's gravest alert, in order
    attention: Sequence[UnseenItem]
    kept: Sequence[ShownKept]
    drafts: int
    sources: Sequence[SourceHealth]
    roster: str


def read_view(connection: sa.Connection, asked: Asked, now: datetime) -> View:
    warning = board.warning_alerts(connection, now)
    live: dict[str, AlertRow] = {}
    for row in warning:
        live.setdefault(row.incident_id, row)
    shown = alerts.by_public_id(connection, asked.alert) if asked.alert else next(iter(warning), None)
    return View(
        incident=_incident(connection, shown, warning, asked, now) if shown else None,
        readiness=None if shown else _readiness(connection),
        live=list(live.values()),
        attention=sorted(attention_items.unseen(connection, _ITEMS_OF_A_KIND), key=_precedence),
        kept=read_kept(connection, now) if warning else [],
        drafts=drafts.count_waiting(connection),
        sources=sources.health(connection),
        roster=(roster.revision(connection) or b"").hex(),
    )


def _precedence(item: UnseenItem) -> int:
    """A village's own words first. Silence is in the list already, and a stranger may say anything."""
    if item.kind == Kind.REPORT:
        return 0 if item.community else 3
    return 2 if item.kind == Kind.UNANSWERED else 1


def _readiness(connection: sa.Connection) -> Readiness:
    return Readiness(
        board.community_counts(connection),
        board.devices_by_channel(connection),
        alerts.latest(connection, _RECENT),
    )


def _incident(
    connection: sa.Connection, shown: AlertRow, warning: Sequence[AlertRow], asked: Asked, now: datetime
) -> Incident:
    members = alerts.of_incidents(connection, [shown.incident_id])
    last = members[-1]
    standing = [row for row in warning if row.incident_id == shown.incident_id]
    lead = standing[0] if standing else board.last_warning(connection, [row.id for row in members]) or last
    # Each step of a moving warning stands for those whom it reached, and all say the same.
    wanted = {last.id, lead.id, *(row.id for row in standing if not row.tracking)}
    originals = alerts.with_originals(connection, wanted)
    texts = [(row, parsed(row.cap)) for row in sorted(originals, key=lambda row: -row.id)]
    leading = next(alert for row, alert in texts if row.id == lead.id)
    if last.tracking and standing:
        texts = texts[:1]

    replaced = (AlertState.SUPERSEDED, AlertState.CANCELLED)
    # A replaced alert still has the communities that an Update left out before anything had reached them.
    owed = standing_warnings.still_escalating(connection, [m.id for m in members if m.state in replaced])
    alert_ids = [row.id for row in members if row.state not in replaced or row.id in owed]
    state_counts = board.state_counts(connection, alert_ids)
    states = list(SILENT) if asked.state == "silent" else [asked.state] if asked.state else []
    skip = (asked.page - 1) * PAGE
    listed = board.listed(connection, alert_ids, states, asked.words, asked.community, skip, PAGE + 1)
    channels: dict[str, Counter[str]] = defaultdict(Counter)
    for channel, state, count in board.first_messages(connection, last.id):
        channels[channel][State.QUEUED if state in OPEN else state] += count
    overlaps = standing_warnings.overlaps_of_incident(connection, [row.id for row in members], now)
    return Incident(
        members=members,
        phase="live" if standing else _phase(*texts[0], leading),
        lead=lead,
        info=lead_of(leading),
        texts=texts,
        languages=leading_infos([alert for _, alert in reversed(texts)]),
        expires=max(row.expires_at for row in standing or [lead]),
        counts=dict.fromkeys(CommunityState, 0) | {row.state: row.n for row in state_counts},
        ids={row.state: row.ids for row in state_counts},
        channels=channels,
        lines=_lines(connection, listed[:PAGE]),
        more=len(listed) > PAGE,
        held=[alert for _, alert in waiting_drafts(connection, members, parsed)],
        motion=recall(connection, last.tracking).summary(now) if last.tracking else None,
        overlaps=with_events(connection, overlaps),
    )


def _phase(row: AlertRow, alert: Alert, warning: Alert) -> str:
    if row.state in (AlertState.STORED, AlertState.NOBODY):
        return str(row.state)
    if row.msg_type == MsgType.CANCEL:
        return "cancelled"
    clears = alert.is_follow_up and kind_of(alert, (info.event for info in warning.infos)) == "All-clear"
    return "all_clear" if clears and not row.tracking else "over"


def _lines(connection: sa.Connection, listed: Sequence[ListedCommunity]) -> list[Line]:
    devices: dict[int | None, list[DeviceRow]] = defaultdict(list)
    wanted = {row.community_id for row in listed} | {row.ally_id for row in listed if row.ally_id}
    for device in roster.devices_in(connection, wanted):
        devices[device.community_id].append(device)
    # Word that the device has it outranks whatever became of a later reminder.
    sent = board.deliveries_for(connection, [row.id for row in listed])
    telling = {(d.target_id, d.device_id): d for d in sorted(sent, key=lambda d: d.state == State.DELIVERED)}

    def of(row: ListedCommunity, community_id: int | None) -> list[tuple[DeviceRow, LastDelivery | None]]:
        return [(device, telling.get((row.id, device.id))) for device in devices[community_id]]

    return [Line(row, of(row, row.community_id), of(row, row.ally_id)) for row in listed]


def read_area(connection: sa.Connection, alert_id: int) -> dict[str, Any]:
    """GeoJSON with a feature for each degree of threat, mildest first. Translations share theirs."""
    [row] = alerts.with_originals(connection, [alert_id])
    alert = parsed(row.cap)
    bands: dict[tuple[str, Threat], list[Info]] = defaultdict(list)
    for info in alert.infos:
        ends = "Cancelled" if alert.msg_type is MsgType.CANCEL else "All clear" if info.is_all_clear else ""
        bands[ends or ("" if info.is_warning else "Past"), Threat.of(info)].append(info)
    grounds, properties = [], []
    for (kind, threat), infos in sorted(bands.items(), key=lambda band: (not band[0][0], band[0][1])):
        areas = {replace(area, description=""): None for info in infos for area in info.areas}
        first = infos[0]
        grounds.append(ground(connection, replace(first, areas=tuple(areas))))
        label = kind or f"{first.severity}, {first.urgency.lower()}, {first.certainty.lower()}"
        properties.append(
            {"label": label, "warns": not kind, "clears": kind == "All clear", "threat": threat}
        )
    track = next(filter(None, (track_of(info) for info in parsed(row.cap).infos if row.tracking)), None)
    return drawable(grounds, properties) | ({"track": track} if track else {})
