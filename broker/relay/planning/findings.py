"""Words the relay's own findings about an alert, and decides which of them are attention items."""

from collections.abc import Mapping
from datetime import datetime

import sqlalchemy as sa

from broker.cap.findings import Finding, Level
from broker.cap.model import Alert, MsgType, Scope
from broker.cap.read import Reading
from broker.cap.write import format_time
from broker.durations import format_duration
from broker.relay.planning.communities import Planned
from broker.relay.planning.incidents import Joined
from broker.relay.rules.verdicts import Verdicts
from broker.settings import Settings
from broker.store import events
from broker.store.events import RELAY, Kind
from broker.store.relay import alerts
from broker.store.relay.states import AlertState

_NAMES_SHOWN = 10


class Findings:
    """Collects the findings about one alert until `record` stores them."""

    def __init__(self, reading: Reading, settings: Settings) -> None:
        self._reading = reading
        self._settings = settings
        self._findings: list[Finding] = []
        self._for_operator: list[Finding] = []

    def _add(self, level: Level, code: str, element: str, message: str, *, attention: bool = False) -> None:
        finding = Finding(level, code, self._reading.line_of(element), message)
        self._findings.append(finding)
        if attention:
            self._for_operator.append(finding)

    def record(self, connection: sa.Connection, now: datetime, alert_id: int, state: AlertState) -> None:
        for finding in self._for_operator:
            events.append(
                connection, now, RELAY, Kind.FINDING, finding.message, attention=True, alert_id=alert_id
            )
        alerts.conclude(connection, alert_id, state, self._findings)

    def not_relayed(self, alert: Alert) -> None:
        if alert.msg_type in (MsgType.ACK, MsgType.ERROR):
            message = f"An {alert.msg_type} is recorded against the alert it refers to, and sent to nobody."
            self._add(Level.INFO, "not-relayed", "msgType", message)
        else:
            self._add(
                Level.INFO, "not-relayed", "status", f"A {alert.status} message is stored and sent to nobody."
            )

    def references(self, joined: Joined, *, alone: bool) -> None:
        for key in joined.forbidden[:_NAMES_SHOWN]:
            message = (
                f'It does not change "{key.identifier}": only that incident\'s sender or this hub can, '
                "and only with the same status."
            )
            self._add(Level.WARNING, "follow-up-not-allowed", "references", message, attention=True)
        if joined.unknown and alone:
            key = joined.unknown[0]
            message = (
                f'No alert here matches its references, such as "{key.identifier}" from {key.sender} '
                f"sent {format_time(key.sent)}. If that alert comes later, this one will apply to it."
            )
            self._add(Level.WARNING, "reference-not-found", "references", message)

    def expired(self, verdicts: Verdicts) -> None:
        message = f"It expired at {format_time(verdicts.expires)}, so it was sent to nobody."
        if verdicts.cut_short or not any(info.expires for info in verdicts.alert.infos):
            life = format_duration(self._settings.limits.alert_life)
            message += f" limits.alert_life ends an alert {life} after its <sent>."
        self._add(Level.ERROR, "expired", "expires", message, attention=True)

    def area(self, verdicts: Verdicts) -> None:
        if verdicts.damaged:
            message = "Part of its area could not be read. Geocodes stand in, but people may be missed."
            self._add(Level.WARNING, "area-incomplete", "area", message, attention=True)
        if verdicts.has_unplaced_warning and not verdicts.coverage.named:
            message = "An <info> has an area with no usable polygon, circle or geocode, so it covers nobody."
            self._add(
                Level.WARNING, "area-not-located", "area", message, attention=verdicts.alert.is_follow_up
            )
        if unknown := verdicts.coverage.unknown_names:
            private = verdicts.alert.scope is Scope.PRIVATE
            names = ", ".join(f'"{name}"' for name in unknown[:_NAMES_SHOWN])
            message = f"No community is named {names}. A name with spaces needs double quotes."
            self._add(
                Level.WARNING if private else Level.INFO,
                "unknown-address",
                "addresses",
                message,
                attention=private,
            )
        if verdicts.cut_short and not verdicts.ends_warnings:
            message = (
                f"limits.alert_life ends it at {format_time(verdicts.expires)}, before its own <expires>."
            )
            self._add(Level.INFO, "life-capped", "expires", message)

    def plan(self, planned: Planned, channels: Mapping[str, int]) -> None:
        if planned.overtaken:
            message = (
                f"A later follow-up came first, so this was not sent to {planned.overtaken} communities."
            )
            self._add(Level.WARNING, "superseded", "sent", message)
        if planned.held_back:
            message = f"A real warning is in force in {planned.held_back} of its communities, and goes first."
            self._add(Level.WARNING, "real-warning-in-force", "status", message, attention=True)
        if planned.left_warned:
            message = f"It is Private and does not name {planned.left_warned} communities, which stay warned."
            self._add(Level.WARNING, "private-follow-up", "scope", message, attention=True)
        for name in sorted(channels.keys() - self._settings.channels.keys()):
            message = (
                f'{channels[name]} deliveries wait for the channel "{name}", which is not in the settings.'
            )
            self._add(Level.WARNING, "channel-missing", "alert", message, attention=True)

    def nobody_yet(self) -> None:
        message = (
            "No community in the roster is in its area yet. Each will be warned as the front reaches it."
        )
        self._add(Level.WARNING, "reaches-nobody-yet", "area", message, attention=True)

    def unfollowed(self, channels: set[str]) -> None:
        if channels:
            message = (
                f"It may not go out on {', '.join(sorted(channels))}, where the earlier warning stands. "
                "Send a Public follow-up to change that."
            )
            self._add(Level.WARNING, "private-follow-up", "scope", message, attention=True)

    def nobody(self, verdicts: Verdicts, planned: Planned) -> None:
        alert = verdicts.alert
        if planned.communities:
            why = f"none of its {planned.communities} communities has a device or an ally that may carry it"
        elif verdicts.ends_warnings or (alert.is_follow_up and not alert.infos):
            why = "it follows up nothing that was sent from here"
        elif not alert.infos:
            why = "it has no <info>"
        elif alert.scope is Scope.PRIVATE:
            why = "it is Private, and <addresses> names no community in the roster"
        else:
            why = "no community in the roster is in its area"
        self._add(Level.ERROR, "reaches-nobody", "area", f"This alert reaches nobody: {why}.", attention=True)
