"""Asks the planner what an incident's follow-ups leave of an item that has not been relayed (rule 9)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType
from broker.relay.planning.coverage import cover, ground
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.facts import AlertFacts, warnings_in
from broker.relay.rules.settling import may_warn_again, settles
from broker.settings import Settings
from broker.sources.family import OUT, Family, alert_of, speaks_for
from broker.store.tables.sources import ItemFacts


def is_in_doubt(settings: Settings, item: ItemFacts) -> bool:
    """Says whether its signature falls short of the certificates that its source names."""
    source = settings.sources.get(item.source)
    return bool(item.suspect and source and source.certificates)


class FollowUps:
    """Parses and places each item once. It serves one transaction, after that has stored its items."""

    def __init__(self, connection: sa.Connection, settings: Settings, position_cache: PositionCache) -> None:
        self._connection = connection
        self._settings = settings
        self._position_cache = position_cache
        self._alerts: dict[int, Alert] = {}
        self._facts: dict[tuple[object, ...], AlertFacts] = {}

    def alert(self, item: ItemFacts) -> Alert:
        if item.id not in self._alerts:
            self._alerts[item.id] = alert_of(self._connection, item)
        return self._alerts[item.id]

    def facts(self, item: ItemFacts) -> AlertFacts:
        """Gives the facts of an item as they stood when it came."""
        return self._facts_at([item], item.received_at)

    def _facts_at(self, parts: Sequence[ItemFacts], at: datetime) -> AlertFacts:
        """Gives the facts of an item, or of several as if they were one message."""
        key = (at, *(part.id for part in parts))
        if key not in self._facts:
            infos = tuple(info for part in parts for info in self.alert(part).infos)
            alert = replace(self.alert(parts[0]), infos=infos)
            coverage = cover(self._connection, self._position_cache, alert, self._settings.hub)
            self._facts[key] = AlertFacts(alert, coverage, at, self._settings)
        return self._facts[key]

    def ends(self, family: Family, item: ItemFacts) -> bool:
        """Says whether an item is a Cancel, or an Update that gives an all-clear and no warning.

        Whether a `Past` report is an all-clear can depend on the event that it follows, where that is known.
        """
        if item.msg_type != MsgType.UPDATE:
            return item.msg_type == MsgType.CANCEL
        facts = self.facts(item)
        if facts.warnings or not facts.may_clear:
            return False
        earlier = (self.alert(row) for row in family.members.values() if family.follows(item, row))
        events = {info.event for alert in earlier for info in warnings_in(alert).values()}
        return not events or any(info.clears(events) for info in facts.alert.infos)

    def believed_after(self, family: Family, item: ItemFacts) -> list[ItemFacts]:
        """Lists the follow-ups that may change an item, the latest first."""
        later = (row for row in family.members.values() if family.follows(row, item))
        believed = (
            row
            for row in later
            if row.state in OUT or (speaks_for(row, item) and not is_in_doubt(self._settings, row))
        )
        return sorted(believed, key=lambda row: (row.sent, row.id), reverse=True)

    def settler_of(self, family: Family, item: ItemFacts) -> ItemFacts | None:
        """Returns the latest follow-up that leaves nothing of an item to be sent."""
        if not (later := self.believed_after(family, item)):
            return None
        if item.ends:
            # A stand-down goes out with no person's word, so it must not overtake a later warning that waits.
            own = self.facts(item)
            return next((row for row in later if may_warn_again(self.facts(row), own)), None)
        # One that came expired is judged as it stood when it was issued.
        own = self._facts_at([item], item.received_at if item.expires_at > item.received_at else item.sent)
        later = [row for row in later if self.ends(family, row) or not family.passed_over(row, item)]
        for parts in self._alone_and_together(family, later):
            at = max(item.received_at, *(part.received_at for part in parts))
            beside = {row.id: row for part in parts for row in family.bulletin(part) if row not in parts}
            bulletin = [self._facts_at([row], at) for row in beside.values()]
            if settles(self._facts_at(parts, at), own, bulletin, partial(ground, self._connection)):
                return parts[0]
        return None

    def _alone_and_together(self, family: Family, later: Sequence[ItemFacts]) -> Iterator[list[ItemFacts]]:
        """Gives each follow-up, and then the sets of them that may settle between them what none does alone.

        Those are the Updates of one bulletin, the Cancels, and the all-clears.
        """
        yield from ([row] for row in later)
        sets: dict[object, list[ItemFacts]] = {}
        for row in later:
            alert = self.alert(row)
            kind = row.msg_type if self.ends(family, row) else row.sent
            sets.setdefault((kind, alert.scope, alert.addresses), []).append(row)
        yield from (parts for parts in sets.values() if len(parts) > 1)

    def needs_its_warning(self, item: ItemFacts) -> bool:
        """Says whether this is an Update that finds its communities only through the warning before it."""
        facts = self.facts(item)
        return item.msg_type == MsgType.UPDATE and bool(facts.warnings & facts.may_be_anywhere)
