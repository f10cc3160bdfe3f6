"""Plans for channels that serve an area rather than rostered devices, such as cell broadcast.

Each gets one delivery for the whole alert, under a target with no community. Its adapter decides place by
place, from the `Spread` that `make_area_message` gives it.
"""

from datetime import datetime

import sqlalchemy as sa

from broker.channel import Purpose
from broker.relay.rules.channel_policy import barred_below, barred_channels
from broker.relay.rules.planner import Planner
from broker.settings import Settings
from broker.store.relay import area_deliveries, deliveries, targets
from broker.store.tables.relay import AlertRow


def plan_areas(
    connection: sa.Connection, settings: Settings, now: datetime, planner: Planner[AlertRow]
) -> bool:
    """Plans an alert for the area channels, and says whether something waits until `Planner.waits_until`."""
    row, verdicts = planner.row, planner.verdicts
    serving = {name for name, channel in settings.channels.items() if channel.abilities.area}
    channels = serving - barred_channels(settings, row.status, row.scope)
    if not channels or planner.facts.expired or any(later.verdicts.replaces_all() for later in planner.later):
        return False

    earlier = [member.id for member in planner.incident.followed_by(row)]
    sent_before = area_deliveries.for_alerts(connection, earlier)
    elsewhere, placed = verdicts.elsewhere(), verdicts.placed()
    fresh = {name for verdict in placed for name in channels - barred_below(settings, verdict.threat)}
    if earlier and verdicts.replaces_all():
        whole = targets.of(earlier) & targets.FOR_AREAS
        if placed or elsewhere.purpose is not Purpose.WARNING:
            deliveries.withdraw(
                connection, deliveries.for_targets(whole), now, f"replaced by {row.public_id}"
            )
        targets.change(connection, whole, current=False)
    waiting = {old.channel: old.id for old in area_deliveries.for_alerts(connection, earlier) if old.is_open}
    followed = {old.channel for old in sent_before if old.attempts} | waiting.keys()
    done = {mine.channel for mine in area_deliveries.for_alerts(connection, [row.id])}
    if not (wanted := (fresh | followed) & channels - done):
        return False

    lead = max(
        placed, key=lambda verdict: (verdict.purpose is Purpose.WARNING, verdict.threat), default=elsewhere
    )
    carried = [*placed, elsewhere] if followed else placed
    values = targets.fresh(row.id, lead.purpose, lead.infos, max(verdict.expires for verdict in carried))
    priorities = [verdict.priority for verdict in carried] + [old.priority for old in sent_before]
    values |= {"priority": max(priorities), "threat": targets.pack(lead.threat)}
    if warned := next((old for old in reversed(sent_before) if old.purpose == Purpose.WARNING), None):
        values |= {"warning_id": warned.alert_id, "warning_infos": warned.infos}
    area_deliveries.add(connection, values, {name: waiting.get(name) for name in sorted(wanted)}, now)
    return False
