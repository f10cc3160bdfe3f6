"""Reads an incident's event log as observations of each device (rule 3)."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from broker.channel import Purpose
from broker.scoring.catalogue import Model
from broker.scoring.scores import Observation, score_channels, score_device
from broker.settings import Settings
from broker.store import alerts, progress
from broker.store.events import Kind
from broker.store.rows import Row


@dataclass
class _Trail:
    """One device's events."""

    row: Row
    kinds: Counter[str]
    received_at: datetime | None = None

    @property
    def received(self) -> bool | None:
        if self.received_at:
            return True
        # A gateway took it and said no more, or it was called back before its turn: nobody can tell.
        if self.kinds[Kind.SENT] > self.kinds[Kind.FAILED] or self.kinds.keys() == {
            Kind.QUEUED,
            Kind.WITHDRAWN,
        }:
            return None
        return False


def score_incident(
    connection: sa.Connection,
    settings: Settings,
    catalogue: Mapping[str, Model],
    incident_id: str,
    now: datetime,
    hazard_duration: timedelta,
    benchmark: timedelta,
) -> dict[str, Any]:
    """R and G for each channel, as JSON, with notes on what the figures rest on."""
    alert_ids = [row.id for row in alerts.of_incidents(connection, [incident_id])]
    first: dict[tuple[str, int], datetime] = {}
    trails: dict[int, _Trail] = {}
    for event in progress.device_events(connection, alert_ids, Purpose.WARNING):
        first.setdefault((event.kind, event.community_id), event.at)
        if event.kind == Kind.QUEUED and event.device_id not in trails:
            trails[event.device_id] = _Trail(event, Counter())
        if trail := trails.get(event.device_id):
            trail.kinds[event.kind] += 1
            if event.kind == Kind.DELIVERED:
                trail.received_at = trail.received_at or event.at

    observations = []
    for trail in trails.values():
        row = trail.row
        start = first[Kind.QUEUED, row.community_id]
        response = first.get((Kind.ACTIVATED, row.community_id)) or first.get(
            (Kind.ACKNOWLEDGED, row.community_id)
        )
        # A device earns no credit for a response that came before it had the alert.
        taken = max(response, trail.received_at or response) - start if response else None
        channel = settings.channels.get(row.channel)
        name = row.model or (channel.abilities.model if channel else None)
        model = catalogue.get(name or "")
        observations.append(
            Observation(row.community, row.channel, model, trail.received, taken, row.signal_bars)
        )

    devices = [score_device(observation, hazard_duration, benchmark) for observation in observations]
    return {
        "channels": [
            {"channel": c.channel, "n": c.n, "unobserved": c.unobserved, "R": c.r, "G": c.g}
            for c in score_channels(devices)
        ],
        "notes": _notes(observations, first, now - hazard_duration),
    }


def _notes(
    observations: list[Observation], first: Mapping[tuple[str, int], datetime], running_since: datetime
) -> list[str]:
    counts = {
        "Communities that did not report their plan's start, and are timed to their acknowledgment": sum(
            kind == Kind.ACKNOWLEDGED and (Kind.ACTIVATED, community) not in first
            for kind, community in first
        ),
        "Devices left out of R because nobody can tell whether they got it": sum(
            o.received is None for o in observations
        ),
        "Devices whose G leaves out the signal score because their bars were not measured": sum(
            bool(o.model and o.model.min_bars is not None and o.signal_bars is None) for o in observations
        ),
        "Devices left out of G because their model is not in the catalogue": sum(
            o.model is None for o in observations
        ),
    }
    notes = [f"{what}: {count}." for what, count in counts.items() if count]
    if any(kind == Kind.QUEUED and at > running_since for (kind, _), at in first.items()):
        notes.append("The hazard's duration has not run out, so R may still rise.")
    return notes
