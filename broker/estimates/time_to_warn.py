"""Estimates the time to warn everyone: until each device has been tried once."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum

import sqlalchemy as sa

from broker.estimates.channel_load import ChannelLoad
from broker.scoring.capacity.burst import Burst
from broker.settings import Channel, Settings
from broker.store.relay import usage

_RECENT_TALLIES = 200
_ENOUGH_ATTEMPTS = 1000  # older ones are left out, so that a change of gateway soon shows


class Basis(StrEnum):
    """Says where the length of an attempt comes from."""

    MEASURED = "measured"
    RENDERED = "rendered"  # the time that the message takes to say or sound
    UNMEASURED = "unmeasured"  # taken as zero, so the time and the rate needed are only lower bounds


@dataclass(frozen=True)
class ChannelForecast:
    channel: str
    devices: int
    attempts: int
    ahead: int  # attempts that go first
    parts: float
    concurrency: int
    rate: float | None
    basis: Basis
    attempt_seconds: float | None
    seconds: float | None  # None with neither a length nor a rate to go by
    limited_by: str | None  # "concurrency" or "rate"
    meets_deadline: bool | None  # None where that cannot be told
    concurrency_needed: int | None  # these two are None too where one attempt outlasts the deadline
    rate_needed: float | None


@dataclass(frozen=True)
class Forecast:
    seconds: float | None  # of the slowest channel; a lower bound if any is unmeasured
    slowest: str | None
    unmeasured: list[str]
    deadline_seconds: float | None
    meets_deadline: bool | None
    channels: list[ChannelForecast]


def forecast(
    connection: sa.Connection,
    settings: Settings,
    load: Mapping[str, ChannelLoad],
    deadline: timedelta | None = None,
) -> Forecast:
    """Estimates the time that each channel would take.

    `channel_load` works out `load` for an alert or for the roster.
    """
    limit = None if deadline is None else deadline.total_seconds()
    channels = [
        _of_channel(connection, channel, load[name], limit)
        for name, channel in settings.channels.items()
        if name in load and (load[name].devices or channel.abilities.area)
    ]
    timed = [(one.seconds, one.channel) for one in channels if one.seconds is not None]
    seconds, slowest = max(timed) if timed else (None, None)
    verdicts = {one.meets_deadline for one in channels}
    meets = False if False in verdicts else True if verdicts == {True} else None
    unmeasured = [one.channel for one in channels if one.basis is Basis.UNMEASURED]
    return Forecast(seconds, slowest, unmeasured, limit, meets, channels)


def _of_channel(
    connection: sa.Connection, channel: Channel, load: ChannelLoad, deadline: float | None
) -> ChannelForecast:
    lines, rate = channel.settings.concurrency, channel.settings.rate
    shared = channel.abilities.broadcast or channel.abilities.area
    attempts = 1 if shared else load.devices
    ahead = usage.ahead(connection, channel.name, load.priority, shared=shared)
    basis, length, usual_parts = _an_attempt(connection, channel, load)
    known = basis is not Basis.UNMEASURED
    parts = load.parts or usual_parts or 1.0
    mixed_parts = (attempts * parts + ahead * (usual_parts or parts)) / (attempts + ahead)
    burst = Burst(attempts + ahead, mixed_parts, length)
    seconds = burst.seconds(lines, rate)
    limit = "rate" if burst.is_limited_by_rate(lines, rate) else "concurrency"
    needs = None if deadline is None else burst.needs(deadline, rate)
    return ChannelForecast(
        channel=channel.name,
        devices=load.devices,
        attempts=attempts,
        ahead=ahead,
        parts=parts,
        concurrency=lines,
        rate=rate,
        basis=basis,
        attempt_seconds=length if known else None,
        seconds=seconds if known or seconds else None,
        limited_by=limit if seconds > length else None,
        meets_deadline=None
        if deadline is None or (seconds <= deadline and not known)
        else seconds <= deadline,
        concurrency_needed=needs[0] if needs and known else None,
        rate_needed=needs[1] if needs else None,
    )


def _an_attempt(
    connection: sa.Connection, channel: Channel, load: ChannelLoad
) -> tuple[Basis, float, float | None]:
    """Returns the length of an attempt, and the parts that the channel's messages have had lately."""
    attempts, seconds, parts = 0, 0.0, 0
    for row in usage.latest(connection, channel.name, _RECENT_TALLIES):
        attempts, seconds, parts = attempts + row.attempts, seconds + row.busy_seconds, parts + row.parts
        if attempts >= _ENOUGH_ATTEMPTS:
            break
    if attempts:
        return Basis.MEASURED, seconds / attempts, parts / attempts
    if load.seconds:
        # A siren sounds on long after the attempt that started it, which the time limit bounds.
        return Basis.RENDERED, min(load.seconds, channel.settings.timeout.total_seconds()), None
    return Basis.UNMEASURED, 0.0, None
