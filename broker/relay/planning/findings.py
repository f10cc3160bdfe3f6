"""Words the relay's own findings about an alert, and decides which of them are attention items."""

from collections.abc import Collection, Mapping
from datetime import datetime

import sqlalchemy as sa

from broker.cap.findings import Finding, Level
from broker.cap.model import Alert, MsgType, Scope
from broker.cap.read import Reading
from broker.cap.write import format_time
from broker.durations import format_duration
from broker.relay.planning.communities import Planned
from broker.relay.planning.incidents import Joined
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.planner import Planner
from broker.relay.rules.verdicts import Doubt
from broker.settings import Settings
from broker.store import events
from broker.store.events import RELAY, Kind
from broker.store.relay import alerts
from broker.store.relay.states import AlertState
from broker.store.tables.relay import AlertRow

_NAMES_SHOWN = 10
KEPT = "warning-kept"
DOUBTS = {
    Doubt.UNPLACED_STAND_DOWN: "It ends a warning in an area that this hub cannot place",
    Doubt.UNPLACED_WARNING: "Its warning cannot be placed, so it may or may not cover those warned before",
    Doubt.COVERS_NOBODY: "It is graver than before but covers no community, so its area may be a mistake",
    Doubt.CONTRADICTED: "It ends a warning where another part of the same bulletin carries it on",
    Doubt.OTHER_HAZARD: "It says that one hazard is past, but the warning has another that is as severe",
    Doubt.OTHER_BRANCH: "It follows up only one part of an earlier bulletin, and leaves out the other parts",
    Doubt.FOLLOWS_NOTHING: "This all-clear follows up no warning, so it is not sent where one stands",
}


class Findings:
    """Collects the findings about one alert until `record` stores them."""

    def __init__(self, reading: Reading | None, settings: Settings) -> None:
        self._reading = reading
        self._settings = settings
        self.found: list[Finding] = []
        self._for_operator: list[Finding] = []

    def _add(self, level: Level, code: str, element: str, message: str, *, attention: bool = False) -> None:
        finding = Finding(level, code, self._reading.line_of(element) if self._reading else 1, message)
        self.found.append(finding)
        if attention:
            self._for_operator.append(finding)

    def record(
        self, connection: sa.Connection, now: datetime, alert_id: int, state: AlertState | None = None
    ) -> None:
        """Stores the findings that the alert does not have yet, and its state if one is given."""
        known = alerts.findings_of(connection, alert_id) if self.found else ()
        said = {(finding.code, finding.message) for finding in known}
        new = [finding for finding in self.found if (finding.code, finding.message) not in said]
        for finding in (finding for finding in new if finding in self._for_operator):
            events.append(
                connection, now, RELAY, Kind.FINDING, finding.message, attention=True, alert_id=alert_id
            )
        alerts.conclude(connection, alert_id, state, new)

    def not_relayed(self, alert: Alert) -> None:
        if alert.msg_type in (MsgType.ACK, MsgType.ERROR):
            message = f"An {alert.msg_type} is recorded against the alert it refers to, and sent to nobody."
            self._add(Level.INFO, "not-relayed", "msgType", message)
        else:
            self._add(
                Level.INFO, "not-relayed", "status", f"A {alert.status} message is stored and sent to nobody."
            )

    def stored_already(self, public_id: str) -> None:
        message = f"Alert {public_id} has the same sender, identifier and sent, so this would send nothing."
        self._add(Level.INFO, "duplicate", "identifier", message)

    def motion_refused(self, why: str) -> None:
        self._add(Level.ERROR, "motion-refused", "code", why)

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

    def doubts(self, doubts: Collection[Doubt]) -> None:
        for doubt in sorted(doubts):
            message = f"{DOUBTS[doubt]}. The warning has been kept: end it if you know that it is over."
            self._add(Level.WARNING, KEPT, "area", message, attention=True)

    def conclusion(
        self, planner: Planner[AlertRow], planned: Planned, channels: Mapping[str, int]
    ) -> AlertState:
        """Adds the findings about a whole plan, and returns the state in which that leaves the alert."""
        facts = planner.facts
        if facts.expired:
            self.expired(facts)
            return AlertState.EXPIRED
        self.area(facts)
        self.plan(planned, channels)
        if planned.overtaken and not planned.communities:
            return AlertState.SUPERSEDED
        # An end that is for other places, or that has been heard already, has lost no warning.
        follows = any(row.state != AlertState.NOBODY for row in planner.incident.followed_by(planner.row))
        is_end = facts.ends_warnings and (planned.communities or (follows and not facts.warnings))
        if channels or is_end or planned.deferred or planned.held_back:
            return AlertState.ACTIVE
        self.nobody(facts, planned)
        return AlertState.NOBODY

    def expired(self, facts: AlertFacts) -> None:
        message = f"It expired at {format_time(facts.expires)}, so it was sent to nobody."
        if facts.cut_short or not any(info.expires for info in facts.alert.infos):
            limits = self._settings.limits
            life = format_duration(limits.longest_life if facts.cut_short else limits.alert_life)
            message += f" This hub ends such an alert {life} after its <sent> (see limits.alert_life)."
        self._add(Level.ERROR, "expired", "expires", message, attention=True)

    def area(self, facts: AlertFacts) -> None:
        if facts.damaged:
            message = "Part of its area could not be read. Geocodes stand in, but people may be missed."
            self._add(Level.WARNING, "area-incomplete", "area", message, attention=True)
        infos, follows = facts.alert.infos, facts.alert.is_follow_up
        in_words = any(
            infos[n].areas or (facts.located and not follows) for n in facts.warnings & facts.absent
        )
        unplaced = (facts.warnings & facts.unplaced) - facts.damaged
        by_names = bool(facts.coverage.named) and not facts.coverage.unknown_schemes
        if in_words or (unplaced and not by_names):
            schemes = ", ".join(sorted(facts.coverage.unknown_schemes)[:_NAMES_SHOWN])
            why = (
                f"the hub has no boundary or roster code in {schemes}"
                if schemes
                else "it has no shape or geocode"
            )
            who = "goes only to those warned before" if follows else "covers nobody"
            message = f"The area of an <info> cannot be placed, since {why}. That warning {who}."
            self._add(Level.WARNING, "area-not-located", "area", message, attention=True)
        if unknown := facts.coverage.unknown_names:
            needed = facts.alert.scope is Scope.PRIVATE or bool(unplaced and by_names)
            names = ", ".join(f'"{name}"' for name in unknown[:_NAMES_SHOWN])
            message = f"No community is named {names}. A name with spaces needs double quotes."
            self._add(
                Level.WARNING if needed else Level.INFO,
                "unknown-address",
                "addresses",
                message,
                attention=needed,
            )
        if facts.cut_short and not facts.ends_warnings:
            message = (
                f"It ends at {format_time(facts.expires)}, before its <expires> (see limits.alert_life)."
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

    def nobody(self, facts: AlertFacts, planned: Planned) -> None:
        alert = facts.alert
        if planned.communities:
            why = f"none of its {planned.communities} communities has a device or an ally that may carry it"
        elif facts.ends_warnings or (alert.is_follow_up and not alert.infos):
            why = "it follows up nothing that was sent from here"
        elif not alert.infos:
            why = "it has no <info>"
        elif facts.may_clear and not facts.warnings:
            why = "it follows up no warning, and no community that is free of one is in its area"
        elif alert.scope is Scope.PRIVATE:
            why = "it is Private, and <addresses> names no community in the roster"
        else:
            why = "no community in the roster is in its area"
        self._add(Level.ERROR, "reaches-nobody", "area", f"This alert reaches nobody: {why}.", attention=True)
