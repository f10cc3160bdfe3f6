"""Finds the targets that one acknowledgment answers (rule 17).

A community's targets with the same `asked_by` are one question: a warning, and the routine Updates and notes
that follow it.
"""

from collections.abc import Collection

import sqlalchemy as sa

from broker.channel import Purpose
from broker.store.engine.dialect import among
from broker.store.relay.departures import DEPARTURE, PROBABLY_ARRIVED
from broker.store.tables.relay import alert, delivery, target


def acknowledged_with(
    connection: sa.Connection,
    target_id: int,
    purposes: Collection[str],
    device_ids: Collection[int] | None = None,
) -> list[int]:
    """Returns the targets that are answered by an answer to this one, which the person is known to have had.

    Those are its community's targets in the incident that asked nothing newer. Each question counts only from
    its first warning that went to one of the person's devices. So the list is empty for a note that arrived
    where its warning did not. An operator who has spoken to the community names no devices, and answers all.
    """
    mine = connection.execute(
        sa.select(target, alert.c.incident_id)
        .join(alert, alert.c.id == target.c.alert_id)
        .where(target.c.id == target_id)
    ).one()
    if mine.purpose not in purposes:
        return [target_id]
    no_newer = sa.and_(
        target.c.alert_id.in_(sa.select(alert.c.id).where(alert.c.incident_id == mine.incident_id)),
        target.c.community_id == mine.community_id,
        target.c.asked_by <= mine.asked_by,
    )
    query = sa.select(target.c.id).where(no_newer, target.c.purpose.in_(purposes))
    if device_ids is not None:
        arrived = sa.exists().where(
            delivery.c.target_id == target.c.id,
            among(delivery.c.device_id, device_ids),
            DEPARTURE.in_(PROBABLY_ARRIVED),
        )
        had = sa.select(target.c.asked_by, sa.func.min(target.c.id)).group_by(target.c.asked_by)
        had = had.where(no_newer, target.c.purpose == Purpose.WARNING, arrived | (target.c.id == target_id))
        # A routine Update may say less than the warning before it, so it answers nothing that came earlier.
        since = (
            (target.c.asked_by == asked) & (target.c.id >= first) for asked, first in connection.execute(had)
        )
        query = query.where(sa.or_(sa.false(), *since))
    return list(connection.scalars(query))
