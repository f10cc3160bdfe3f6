"""Makes a hub's database from a backup. All is made ready on a copy, so a failure changes nothing."""

import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from broker.errors import InputError
from broker.store import events
from broker.store.engine import bulk
from broker.store.engine.database import Database
from broker.store.engine.dialect import first_line, make_engine
from broker.store.engine.schema import upgrade
from broker.store.events import Kind
from broker.store.tables.relay import AlertRow
from broker.upkeep import move, unfinished
from broker.upkeep.backup_file import scratch_file, unseal
from broker.upkeep.in_force import InForce
from broker.upkeep.replacing import replacing


@dataclass(frozen=True)
class Restored:
    taken_at: datetime
    in_force: Sequence[AlertRow]  # alerts
    replaced: Path | None  # where the former database is kept


def restore(
    url: str, path: Path, now: datetime, actor: str, *, force: bool = False, in_force: InForce | None = None
) -> Restored:
    try:
        backup = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    own = bulk.file_of(url)
    with backup, scratch_file(own and own.resolve()) as scratch:
        with scratch.open("wb") as copy:
            shutil.copyfileobj(backup, copy)
        taken_at = unseal(scratch, path)
        with bulk.as_it_is(bulk.url_of(scratch)) as connection:
            if damage := bulk.damage_in(connection):
                raise InputError(f"{path} is damaged: {damage}")
        _upgrade_copy(scratch, path)
        with replacing(url, now, force=force) as replace:
            with closing(Database(bulk.url_of(scratch))) as database, database.writing() as connection:
                alerts = _make_ready(connection, now, actor, taken_at, in_force)
            return Restored(taken_at, alerts, replace(scratch))


def _upgrade_copy(copy: Path, backup: Path) -> None:
    engine = make_engine(bulk.url_of(copy))
    try:
        upgrade(engine, str(backup))
    except sa.exc.DBAPIError as error:
        raise InputError(f"{backup} could not be migrated: {first_line(error)}") from None
    finally:
        engine.dispose()


def describe(alert: AlertRow) -> str:
    what = " ".join(filter(None, (alert.status, alert.msg_type, alert.event)))
    return f"{alert.public_id}: {what}, from {alert.sender} at {alert.sent:%Y-%m-%d %H:%M} UTC"


def _make_ready(
    connection: sa.Connection, now: datetime, actor: str, taken_at: datetime, choice: InForce | None
) -> Sequence[AlertRow]:
    alerts = unfinished.in_force(connection, now)
    if alerts and choice is None:
        raise InputError(
            "Nothing was restored. These alerts have not expired, but may have been cancelled or replaced "
            f"since the backup was taken at {taken_at:%Y-%m-%d %H:%M} UTC.",
            "Give --in-force resume to go on sending them, or --in-force drop to send them no further.",
            *(f"  {describe(alert)}" for alert in alerts),
        )
    unfinished.allow_for_lost_time(connection)
    if choice is InForce.DROP:
        unfinished.drop(connection, [alert.id for alert in alerts], now)
    elif alerts:
        unfinished.skip_delivery_ids(connection)
    move.forget_move(connection)
    detail = f"The hub was restored from a backup of {taken_at:%Y-%m-%d %H:%M} UTC. It knows nothing later."
    events.append(connection, now, actor, Kind.RESTORED, detail, attention=True)
    fate = "was dropped, and nobody was told" if choice is InForce.DROP else "is being sent again"
    for alert in alerts:
        detail = f"This alert was in force in the backup, and {fate}. If it is over, cancel it."
        events.append(connection, now, actor, Kind.RESTORED, detail, attention=True, alert_id=alert.id)
    return alerts
