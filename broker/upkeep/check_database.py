"""Checks the database and what it shows of the clock, disk, keys and roster. It changes nothing."""

import os
import shutil
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import sqlalchemy as sa

from broker.clock import Clock
from broker.durations import format_duration
from broker.errors import InputError
from broker.settings import Settings
from broker.store import key_values
from broker.store.engine import bulk
from broker.store.engine.schema import revision_of, revisions
from broker.store.tables.events import event
from broker.store.tables.roster import device
from broker.upkeep.check_settings import check_certificate
from broker.upkeep.checks import Check, Result
from broker.upkeep.move import refuse_if_moved

_NEEDING_IT = ("clock", "keys", "roster")
_SKEW = timedelta(seconds=2)  # nodes judge each other's leases by their own clocks
_TOO_LITTLE, _LITTLE = 100_000_000, 1_000_000_000  # bytes free


def check_database(settings: Settings, clock: Clock) -> tuple[list[Check], bytes | None]:
    """Also gives the hub's key, if it has one."""
    key, disk = None, []
    try:
        url = settings.hub.database_url
        path = bulk.file_of(url)
        disk = [_disk(path)]
        if path and not path.exists():
            checks = _without_it(Result.WARNING, f"there is no {path} yet; a hub makes it on first use")
        else:
            with bulk.as_it_is(url) as connection:
                checks = _problem_with(connection, path)
                if not checks:
                    key = key_values.recall(connection, "hub", "key")
                    checks = list(_contents(connection, settings, clock, key))
    except InputError as error:
        checks = _without_it(Result.FAULT, str(error))
    return checks + disk, key


def _without_it(result: Result, why: str) -> list[Check]:
    unchecked = (Check(name, Result.UNCHECKED, "it needs the database") for name in _NEEDING_IT)
    return [Check("database", result, why), *unchecked]


def _problem_with(connection: sa.Connection, path: Path | None) -> list[Check]:
    found, known = revision_of(connection), revisions()
    if found is None:
        return _without_it(Result.WARNING, "it is empty; a hub fills it on first use")
    if found not in known:
        raise InputError(f"a newer Tocsin wrote it (format {found}; this one knows up to {known[-1]})")
    if damage := bulk.damage_in(connection):
        raise InputError(f"it is damaged ({damage}); restore a backup")
    if path and not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
        raise InputError(f"this user cannot write to {path} and its folder")
    if found != known[-1]:
        why = f"the next start migrates it from format {found} to {known[-1]}; back it up first"
        return _without_it(Result.WARNING, why)
    refuse_if_moved(connection)
    return []


def _contents(
    connection: sa.Connection, settings: Settings, clock: Clock, key: bytes | None
) -> Iterator[Check]:
    about = f"{connection.dialect.name}, format {revisions()[-1]}, {_megabytes(bulk.size_of(connection))}"
    yield Check("database", Result.OK, about)
    yield _clock(connection, clock)
    if key is None:
        yield Check("keys", Result.UNCHECKED, "they are made when the hub first starts")
    elif (own := key_values.recall(connection, "hub", "certificate")) and not settings.hub.signing_key:
        yield check_certificate("keys", own, clock.now())
    else:
        yield Check("keys", Result.OK, "the key behind private links is there")
    yield _roster(connection, settings)


def _clock(connection: sa.Connection, clock: Clock) -> Check:
    before, server, now = clock.now(), bulk.server_time(connection), clock.now()
    if server and (apart := max(before - server, server - now)) > _SKEW:
        return Check("clock", Result.FAULT, f"it is {format_duration(apart)} from the database server's")
    last = connection.scalar(sa.select(event.c.at).order_by(event.c.id.desc()).limit(1))
    if last and last - now > _SKEW:
        behind = format_duration(last - now)
        return Check("clock", Result.FAULT, f"it is {behind} behind the last event in the log")
    witness = "in step with the database server" if server else "not behind the log; compare it with a watch"
    return Check("clock", Result.OK, f"{now:%Y-%m-%d %H:%M:%S} UTC, {witness}")


def _disk(database: Path | None) -> Check:
    if database is None:
        return Check("disk", Result.UNCHECKED, "the database server's disk cannot be seen from here")
    try:
        free = shutil.disk_usage(database.parent).free
    except OSError as error:
        return Check("disk", Result.FAULT, f"{database.parent}: {error.strerror}")
    result = Result.FAULT if free < _TOO_LITTLE else Result.WARNING if free < _LITTLE else Result.OK
    return Check("disk", result, f"{_megabytes(free)} free in {database.parent}")


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def _roster(connection: sa.Connection, settings: Settings) -> Check:
    query = sa.select(device.c.channel, sa.func.count()).where(~device.c.retired).group_by(device.c.channel)
    devices = dict(connection.execute(query).all())
    if missing := sorted(devices.keys() - settings.channels.keys()):
        listed = ", ".join(f"{name} ({devices[name]})" for name in missing)
        return Check("roster", Result.FAULT, f"devices are on channels that the settings lack: {listed}")
    addressed = {name for name, channel in settings.channels.items() if not channel.abilities.area}
    if not devices and addressed == settings.channels.keys():
        return Check("roster", Result.FAULT, "it has no device, so an alert would reach nobody")
    if unused := sorted(addressed - devices.keys()):
        return Check("roster", Result.WARNING, f"no device is on {', '.join(unused)}")
    return Check("roster", Result.OK, f"{sum(devices.values()):,} devices, each on a known channel")
