"""The items of one incident, and what each does to the others, whatever order they came in."""

from collections import defaultdict
from datetime import datetime

import shapely
import sqlalchemy as sa

from broker.cap.model import Alert, Info, MsgType, Reference
from broker.relay.originals import stored_alert
from broker.relay.planning.coverage import cover, ground
from broker.relay.planning.position_cache import PositionCache
from broker.sources.arrival import key_of
from broker.store.issuing import drafts
from broker.store.relay import alerts
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts

OUT = (ItemState.SENDING, ItemState.AWAITING_APPROVAL, ItemState.RELAYED)


def alert_of(connection: sa.Connection, item: ItemFacts) -> Alert:
    return stored_alert(items.cap_of(connection, item.id))


def warnings_of(alert: Alert) -> list[Info]:
    return [] if alert.msg_type is MsgType.CANCEL else [info for info in alert.infos if info.is_warning]


def speaks_for(follow_up: ItemFacts, earlier: ItemFacts) -> bool:
    """Anyone can write any `<sender>`, so one source is not believed about another's alert without cause."""
    return bool(follow_up.source == earlier.source or follow_up.vouched)


def is_follow_up(item: ItemFacts) -> bool:
    return item.msg_type in (MsgType.UPDATE, MsgType.CANCEL)


class Family:
    """All that is joined to one item by references, with its sender and its status."""

    def __init__(self, connection: sa.Connection, item: ItemFacts) -> None:
        self._connection = connection
        self.members: dict[int, ItemFacts] = {}
        self._names: dict[int, set[str]] = defaultdict(set)
        self._all_named: dict[int, set[str]] = {}
        keys: set[str] = set()
        found = [item]
        while found:
            self.members |= {row.id: row for row in found}
            for reference in items.references_of(connection, [row.id for row in found]):
                self._names[reference.item_id].add(reference.key)
            believed = [row for row in found if speaks_for(row, item) or row.state in OUT]
            new = {key for row in believed for key in (row.key, *self._names[row.id])} - keys
            keys |= new
            near = {
                row.id: row for row in (*items.with_keys(connection, new), *items.naming(connection, new))
            }
            found = [
                row
                for row in near.values()
                if row.id not in self.members
                and (row.sender, row.status) == (item.sender, item.status)
                and row.state != ItemState.IGNORED
            ]

    def change(self, item: ItemFacts, state: ItemState, reason: str = "", **values: object) -> ItemFacts:
        self.members[item.id] = items.change(self._connection, item.id, state=state, reason=reason, **values)
        return self.members[item.id]

    def in_state(self, *states: ItemState) -> list[ItemFacts]:
        return [row for row in self.members.values() if row.state in states]

    def follows(self, later: ItemFacts, earlier: ItemFacts) -> bool:
        """References decide; failing those, `<sent>`, which is not believed of the future."""
        if not is_follow_up(later) or later.key == earlier.key:
            return False
        if earlier.key in self._ancestors(later):
            return True
        if later.sent == earlier.sent:
            return False  # they are parts of one bulletin
        return later.key not in self._ancestors(earlier) and _issued(later) > _issued(earlier)

    def _ancestors(self, item: ItemFacts) -> set[str]:
        """Gives the keys that an item names, directly or through other follow-ups."""
        if item.id not in self._all_named:
            found, new = set[str](), self._names[item.id]
            while new:
                found |= new
                named = (row for row in self.members.values() if row.key in new)
                new = {key for row in named for key in self._names[row.id]} - found
            self._all_named[item.id] = found
        return self._all_named[item.id]

    def out_before(self, item: ItemFacts) -> list[ItemFacts]:
        """What has been relayed, or may be at any moment, that `item` follows."""
        return sorted((row for row in self.in_state(*OUT) if self.follows(item, row)), key=lambda row: row.id)

    def reaches_unaided(self, item: ItemFacts) -> bool:
        """Whether the relay, given `item` as it is, would tie it to all that it follows."""
        earlier = self.out_before(item)
        named, unreached = set(self._names[item.id]), list(earlier)
        while reached := [row for row in unreached if row.key in named or self._names[row.id] & named]:
            named.update(key for row in reached for key in (row.key, *self._names[row.id]))
            unreached = [row for row in unreached if row not in reached]
        return not unreached and all(key_of(known_as(self._connection, row)) == row.key for row in earlier)

    def settler_of(self, item: ItemFacts, position_cache: PositionCache) -> ItemFacts | None:
        """The latest follow-up that leaves nothing of `item` standing."""
        later = [
            row
            for row in self.members.values()
            if self.follows(row, item) and (speaks_for(row, item) or row.state in OUT)
        ]
        for row in sorted(later, key=_issued, reverse=True):
            if row.replaces_all or (row.ends and self._clears(row, item, position_cache)):
                return row
        return None

    def _clears(self, all_clear: ItemFacts, warning: ItemFacts, position_cache: PositionCache) -> bool:
        connection = self._connection
        pair = alert_of(connection, all_clear), alert_of(connection, warning)
        cleared, warned = (
            shapely.union_all([ground(connection, info) for info in one.infos]) for one in pair
        )
        told, at_risk = ({*(c := cover(connection, position_cache, one)).infos, *c.named} for one in pair)
        if at_risk or not warned.is_empty:
            return at_risk <= told and (
                warned.is_empty or warned.difference(cleared).area <= warned.area * 1e-9
            )
        codes = [
            {code for info in one.infos for area in info.areas for code in area.geocodes} for one in pair
        ]
        return codes[0] >= codes[1]


def _issued(item: ItemFacts) -> datetime:
    issued: datetime = min(item.sent, item.received_at)
    return issued


def in_sending_order(connection: sa.Connection) -> list[ItemFacts]:
    """Lists what is to be handed on, oldest first, and a bulletin's warnings before its stand-downs.

    A stand-down goes just ahead of an unsent warning that it follows, which then does not sound there.
    """
    decided = sorted(
        items.in_states(connection, [ItemState.SENDING]),
        key=lambda row: (row.sent, is_follow_up(row), row.ends, row.id),
    )
    endings = [(row, Family(connection, row)) for row in decided if row.ends]
    ordered: dict[int, ItemFacts] = {}
    for item in decided:
        for ending, family in () if item.ends else endings:
            if item.id in family.members and family.follows(ending, item):
                ordered.setdefault(ending.id, ending)
        ordered.setdefault(item.id, item)
    return list(ordered.values())


def known_as(connection: sa.Connection, item: ItemFacts) -> Reference:
    """The key under which it goes out."""
    if item.draft and (draft := drafts.by_public_id(connection, item.draft)):
        return stored_alert(draft.cap).key  # an edit may have changed it
    if item.own:
        return Reference(item.own["sender"], item.own["identifier"], datetime.fromisoformat(item.own["sent"]))
    return Reference(item.sender, item.identifier, item.sent)


def issued_directly(connection: sa.Connection, alert: Alert) -> bool:
    """Whether it follows an alert of its sender's that reached the relay by the API, and by no source."""
    return alert.is_follow_up and any(
        key.sender == alert.sender
        and (named := alerts.by_key(connection, key))
        and named.status == alert.status
        and not any(row.state in OUT for row in items.with_keys(connection, [key_of(key)]))
        for key in alert.references
    )
