"""Reads a message from a source, checks its signature, and stores it."""

import asyncio
import hashlib
import json
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from broker.cap.findings import Level
from broker.cap.model import Alert, MsgType, Reference
from broker.errors import InputError
from broker.issuing.signatures import Checked, Trust, signature_in
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.targeting import NOBODY
from broker.settings import Settings
from broker.source_settings import SourceSettings
from broker.store.relay import alerts
from broker.store.rows import storable
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts


@dataclass(frozen=True)
class Arrival:
    source: str
    checked: Checked
    alert: Alert
    digest: str
    filtered: str | None = None  # why the source's filter keeps it out


def key_of(key: Reference) -> str:
    return hashlib.sha256(repr((key.sender, key.identifier, key.sent.timestamp())).encode()).hexdigest()[:32]


async def examine(
    trust: Trust, name: str, source: SourceSettings, certificates: list[bytes], cap: bytes
) -> Arrival:
    """Raises InputError."""
    checked = await trust.check(cap, certificates=certificates, required=source.require_signature)
    alert = checked.reading.alert
    if alert is None:
        why = next(finding for finding in checked.reading.findings if finding.level is Level.ERROR)
        raise InputError(f"a message was refused: line {why.line}: {why.message}")
    if checked.refusal:
        raise InputError(f'"{alert.identifier}" was refused: {checked.refusal.message}')
    return Arrival(name, checked, alert, await asyncio.to_thread(digest_of, alert))


def digest_of(alert: Alert) -> str:
    """Not of the alert written out, since the writer refuses some that can be read."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray):
            return value.tolist()
        return value.timestamp() if isinstance(value, datetime) else str(value)

    return hashlib.sha256(json.dumps(asdict(alert), default=plain).encode()).hexdigest()[:32]


def store(connection: sa.Connection, settings: Settings, now: datetime, arrival: Arrival) -> ItemFacts:
    """As an item whose state is yet to be decided."""
    alert, findings = arrival.alert, arrival.checked.findings
    signature = signature_in(findings)
    named = [key for key in alert.references if alert.is_follow_up and key.sender == alert.sender]
    return items.add(
        connection,
        {key_of(key) for key in named},
        public_id=alerts.new_public_id(),
        source=arrival.source,
        key=key_of(alert.key),
        sender=alert.sender,
        identifier=alert.identifier,
        sent=alert.sent,
        status=alert.status,
        msg_type=alert.msg_type,
        **signature,
        signature=findings[-1].message if findings else "",
        suspect=arrival.checked.suspect,
        vouched=signature["trusted"] or bool(settings.sources[arrival.source].senders),
        received_at=now,
        state=ItemState.FILTERED,
        reason="",
        ends=alert.msg_type is MsgType.CANCEL,
        replaces_all=False,
        outdated=False,
        unreported=False,
        **content_of(settings, now, arrival),
    )


def content_of(settings: Settings, received: datetime, arrival: Arrival) -> dict[str, Any]:
    """Gives the columns of an item that depend on its `<info>`s."""
    alert = arrival.alert
    title = next((info.headline or info.event for info in alert.infos), alert.identifier)
    return {
        "digest": arrival.digest,
        "title": storable(title)[:200],
        "expires_at": AlertFacts(alert, NOBODY, received, settings).expires,
        "cap": arrival.checked.cap,
    }
