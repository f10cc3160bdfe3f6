"""Holds an alert until a second person approves exactly the text that they saw."""

import hashlib
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Alert
from broker.errors import InputError
from broker.relay.originals import stored_alert
from broker.store import events
from broker.store.events import Kind
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts
from broker.store.tables.issuing import DraftRow


class NoSuchDraft(InputError):
    pass


class OwnDraft(InputError):
    pass


class DraftChanged(InputError):
    """The draft or incident has changed since the caller last saw it."""


def version_of(cap: bytes) -> str:
    return hashlib.sha256(cap).hexdigest()[:32]


def _key(alert: Alert) -> str:
    return version_of(repr((alert.sender, alert.identifier, alert.sent.timestamp())).encode())


def _person(actor: str) -> str:
    """Returns the person behind an actor. A token and an account of one name are taken for one person."""
    return actor.partition(":")[2].casefold() or actor


def hold(connection: sa.Connection, now: datetime, actor: str, cap: bytes, alert: Alert) -> DraftRow:
    """Stores an alert as a draft that awaits approval.

    The same alert again, as from a double click, is the same draft.
    """
    if waiting := drafts.open_with_key(connection, _key(alert)):
        if stored_alert(waiting.cap) != alert:
            raise DraftChanged(f"draft {waiting.public_id} has the same key but other content; edit that one")
        return waiting
    values = {
        "key": _key(alert),
        "cap": cap,
        "authors": [actor],
        "state": DraftState.WAITING,
        "created_at": now,
    }
    row = drafts.add(connection, public_id=alerts.new_public_id(), **values)
    what = alert.infos[0].event if alert.infos else alert.identifier
    detail = f"{alert.status} {alert.msg_type} awaits approval, as draft {row.public_id}: {what}"
    events.append(connection, now, actor, Kind.HELD, detail, attention=True)
    return row


def edit(
    connection: sa.Connection, now: datetime, actor: str, draft_id: str, cap: bytes, alert: Alert
) -> DraftRow:
    """Replaces the text of a waiting draft.

    The editor becomes an author, and an approval of the old text no longer counts.
    """
    row = _waiting(connection, draft_id)
    events.append(connection, now, actor, Kind.EDITED, f"draft {draft_id}")
    return drafts.change(connection, draft_id, key=_key(alert), cap=cap, authors=[*row.authors, actor])


def is_author(row: DraftRow, actor: str) -> bool:
    return _person(actor) in map(_person, row.authors)


def approve(connection: sa.Connection, now: datetime, actor: str, draft_id: str, version: str) -> DraftRow:
    row = found(connection, draft_id)
    if is_author(row, actor):
        raise OwnDraft("You wrote or changed this alert, so someone else must approve it.")
    if version != version_of(row.cap):
        raise DraftChanged("The alert was changed after you saw it. Read it again before approving.")
    if row.state in (DraftState.APPROVED, DraftState.SENT):
        return row
    _waiting(connection, draft_id)
    events.append(connection, now, actor, Kind.APPROVED, f"draft {draft_id}, version {version}")
    return drafts.change(connection, draft_id, state=DraftState.APPROVED, decided_by=actor)


def reject(connection: sa.Connection, now: datetime, actor: str, draft_id: str, reason: str) -> DraftRow:
    _waiting(connection, draft_id)
    events.append(
        connection, now, actor, Kind.REJECTED, f"draft {draft_id} will not be sent. {reason}", attention=True
    )
    return drafts.change(connection, draft_id, state=DraftState.REJECTED, decided_by=actor, reason=reason)


def found(connection: sa.Connection, draft_id: str) -> DraftRow:
    row = drafts.by_public_id(connection, draft_id)
    if row is None:
        raise NoSuchDraft(f'There is no draft with the id "{draft_id}".')
    return row


def _waiting(connection: sa.Connection, draft_id: str) -> DraftRow:
    row = found(connection, draft_id)
    if row.state != DraftState.WAITING:
        raise DraftChanged(f"This draft has been {row.state} already.")
    return row
