"""Writes CAP `Ack` messages, which tell an upstream sender that its alert came and how far it has got."""

import hashlib
from collections import Counter
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType, Reference, Scope, Status
from broker.errors import InputError
from broker.store.relay.states import OPEN, AlertState, State
from broker.store.tables.relay import AlertRow
from broker.store.views import progress

_STATE_IN_WORDS: dict[str, str] = {
    AlertState.NOBODY: "It reaches nobody from this hub.",
    AlertState.STORED: "It is stored, and sent to nobody.",
    AlertState.EXPIRED: "It has expired.",
    AlertState.SUPERSEDED: "It has been superseded.",
    AlertState.CANCELLED: "It has been cancelled.",
}


def make_ack(about: Reference, status: Status, sender: str, now: datetime, note: str) -> Alert:
    """Makes an Ack from `sender`, the hub, to the sender of `about` alone. `Author.write` signs it."""
    sent = now.replace(microsecond=0)
    # Two Acks of one second share a key only if they say the same (rule 8).
    said = repr((about.sender, about.identifier, about.sent.timestamp(), sent.timestamp(), note))
    return Alert(
        identifier=f"ack-{hashlib.sha256(said.encode()).hexdigest()[:20]}",
        sender=sender,
        sent=sent,
        status=status,
        msg_type=MsgType.ACK,
        scope=Scope.PRIVATE,
        addresses=(about.sender,),
        note=note,
        references=(about,),
    )


def ack_of_stored(connection: sa.Connection, alert: AlertRow, sender: str, now: datetime) -> Alert:
    """Makes the Ack of an alert in the database. Its note holds counts and no names."""
    if alert.msg_type in (MsgType.ACK, MsgType.ERROR):
        raise InputError(f"An {alert.msg_type} is not acknowledged, or two hubs could answer for ever.")
    about = Reference(alert.sender, alert.identifier, alert.sent)
    return make_ack(about, Status(alert.status), sender, now, _how_far(connection, alert, now))


def _how_far(connection: sa.Connection, alert: AlertRow, now: datetime) -> str:
    lapsed = alert.state == AlertState.ACTIVE and alert.expires_at <= now
    sentences = ["Received.", _STATE_IN_WORDS.get(AlertState.EXPIRED if lapsed else alert.state)]
    if communities := progress.communities(connection, alert.id):
        acknowledged = sum(row.acknowledged_at is not None for row in communities)
        activated = sum(row.activated_at is not None for row in communities)
        sentences.append(
            f"Communities: {len(communities)}; acknowledged: {acknowledged}; activated: {activated}."
        )
    states: Counter[str] = Counter()
    for row in progress.delivery_counts(connection, alert.id):
        states["waiting" if row.state in OPEN else row.state] += row.n
    if states:
        names = ("waiting", *(state for state in State if state not in OPEN))
        counts = "; ".join(f"{name}: {states[name]}" for name in names if states[name])
        sentences.append(f"Deliveries: {states.total()}; {counts}.")
    return " ".join(filter(None, sentences))
