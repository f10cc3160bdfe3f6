"""Finds the warnings that doubt left standing, and ends one for just the communities in doubt (rule 9)."""

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Alert, Area, Circle, Info, MsgType, Scope
from broker.errors import InputError
from broker.estimates.dry_run import dry_run
from broker.issuing.approval import DraftChanged
from broker.issuing.composer.area_names import after_communities
from broker.issuing.ending import Ending, Way, ending_of, issue_once, leading_infos
from broker.issuing.service import Held, Issuing
from broker.relay.intake import Submission
from broker.relay.originals import stored_alert
from broker.relay.planning.findings import KEPT
from broker.relay.relay import Relay
from broker.store.relay import alerts
from broker.store.relay.alerts import AlertWithCap
from broker.store.roster import roster
from broker.store.tables.relay import AlertRow
from broker.store.tables.roster import CommunityRow
from broker.store.views import standing

_CIRCLE_KM = 0.01


@dataclass(frozen=True)
class KeptWarning:
    """Holds a warning that stands in some communities although another alert may have meant to end it."""

    warning: AlertWithCap
    last: AlertRow  # of its incident
    doubted_by: AlertWithCap
    reasons: Sequence[str]
    way: Way  # in which it is ended, unless the operator chooses the other
    communities: Sequence[CommunityRow]  # by name, and perhaps only the first of them
    n: int  # of communities in doubt


@dataclass(frozen=True)
class KeptEnding:
    """Says which kept warning is to be ended, how, and where."""

    doubted_by: AlertRow
    way: Way | None = None
    only: Collection[int] | None = None  # the ids of some of the communities in doubt, in place of all


def kept_warnings(
    connection: sa.Connection,
    now: datetime,
    most_named: int | None = None,
    parse: Callable[[bytes], Alert] = stored_alert,
) -> list[KeptWarning]:
    """Lists the kept warnings, the one with the latest doubt first."""
    kept = []
    for count in standing.doubt_counts(connection, now):
        members = alerts.of_incidents(connection, [count.incident_id])
        rows = {row.id: row for row in alerts.with_originals(connection, [count.alert_id, count.doubted_by])}
        if (doubter := rows.get(count.doubted_by)) is None:
            continue
        findings = alerts.findings_of(connection, doubter.id)
        kept.append(
            KeptWarning(
                rows[count.alert_id],
                members[-1],
                doubter,
                [finding.message for finding in findings if finding.code == KEPT],
                _way_meant(parse(doubter.cap)),
                standing.warned(connection, [row.id for row in members], now, doubter.id, most_named),
                count.n,
            )
        )
    return kept


def _way_meant(doubter: Alert) -> Way:
    """People are told that the danger has passed only if that is what the alert in doubt said."""
    clears = any(info.clears([info.event]) for info in doubter.infos)
    warns = any(info.is_warning for info in doubter.infos)
    return Way.ALL_CLEAR if clears and not warns and doubter.msg_type is not MsgType.CANCEL else Way.CANCEL


def identifier_stem(last: AlertRow, doubted_by: AlertRow) -> str:
    """Returns how the identifier begins of each alert that ends this kept warning."""
    return f"end-{last.incident_id}-{doubted_by.public_id}-"


async def end_kept(
    relay: Relay, issuing: Issuing, last: AlertRow, asked: KeptEnding, actor: str
) -> Submission | Held:
    """Issues the alert that ends a kept warning. It behaves and raises as `end_incident` does."""
    choice = repr((last.public_id, asked.way and str(asked.way), asked.only and sorted(asked.only))).encode()
    identifier = identifier_stem(last, asked.doubted_by) + hashlib.sha256(choice).hexdigest()[:12]

    def make(connection: sa.Connection, earlier: Sequence[Alert], sent: datetime) -> Alert:
        return ending_of_kept(connection, relay, last, earlier, asked, identifier, sent)

    return await issue_once(relay, issuing, last, identifier, make, actor)


def ending_of_kept(
    connection: sa.Connection,
    relay: Relay,
    last: AlertRow,
    earlier: Sequence[Alert],
    asked: KeptEnding,
    identifier: str,
    sent: datetime,
) -> Alert:
    """Makes the Cancel or all-clear for the communities in doubt, or raises InputError.

    If no other community is warned, it is for the whole incident, and so for the area channels too. A
    moving warning goes on all the same, since the places ahead of it are in no doubt.
    """
    members = alerts.in_incident_of(connection, last.id)
    now, member_ids = relay.clock.now(), [row.id for row in members]
    chosen = standing.warned(connection, member_ids, now, asked.doubted_by.id)
    if not chosen or (asked.only and set(asked.only) - {row.id for row in chosen}):
        raise DraftChanged("Nothing was sent: that warning is not in doubt there now. Look at it again.")
    if asked.only is not None and not (chosen := [row for row in chosen if row.id in asked.only]):
        raise InputError("Nothing was sent: choose at least one community.")
    [doubter] = alerts.with_originals(connection, [asked.doubted_by.id])
    ending = Ending(asked.way or _way_meant(stored_alert(doubter.cap)))
    whole = ending_of(connection, relay, last, earlier, ending, identifier, sent)
    ids = {row.id for row in chosen}
    others = [row for row in standing.warned(connection, member_ids, now) if row.id not in ids]
    if not (others or any(row.tracking for row in members)):
        return whole
    infos = whole.infos or tuple(map(_cancelled, leading_infos(earlier).values()))
    part = _only_for(connection, relay, replace(whole, infos=infos), chosen)
    plans = dry_run(connection, relay.settings, relay.position_cache, part, now).plans
    ended = {plan.community.id for plan in plans if plan.verdict.purpose.stands_down}
    if too_many := [row.name for row in others if row.id in ended]:
        raise InputError(
            f"Nothing was sent: it would also end the warning in {', '.join(too_many[:10])}, which has the "
            "same name or position as a community that you chose. End the whole warning, or let it stand."
        )
    return part


def _cancelled(warning: Info) -> Info:
    """Repeats a warning's hazard for a Cancel, without its call to act."""
    return Info(
        language=warning.language,
        categories=warning.categories,
        event=warning.event,
        urgency=warning.urgency,
        severity=warning.severity,
        certainty=warning.certainty,
    )


def _only_for(connection: sa.Connection, relay: Relay, whole: Alert, chosen: Sequence[CommunityRow]) -> Alert:
    """Confines an ending to some communities.

    They are named, since a shape would also end the warning in every cell that it touches. One that has a
    namesake, or a name that `<addresses>` cannot hold, gets a small circle.
    """
    namesakes = Counter(
        row.folded_name for row in roster.communities_named(connection, [r.name for r in chosen])
    )
    namesakes.subtract(row.folded_name for row in chosen)
    is_private = whole.scope is Scope.PRIVATE
    named = {row.id: row.name for row in chosen if '"' not in row.name}
    if not is_private:  # a Private alert is only for those that it names
        named = {row.id: row.name for row in chosen if row.id in named and not namesakes[row.folded_name]}
    rings = tuple(Circle(row.latitude, row.longitude, _CIRCLE_KM) for row in chosen if row.id not in named)
    name, phrasebook = after_communities(chosen), relay.settings.phrasebook
    infos = (
        replace(info, areas=(Area(name.in_language(phrasebook, info.language), circles=rings),))
        for info in whole.infos
    )
    return replace(whole, addresses=tuple(dict.fromkeys(named.values())), infos=tuple(infos))
