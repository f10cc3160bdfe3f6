"""The items of one incident, and which follows which, whatever order they came in."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import sqlalchemy as sa

from broker.cap.model import Alert, Reference, Scope
from broker.relay.originals import stored_alert
from broker.relay.rules.order import FOLLOW_UPS, Order
from broker.sources.arrival import key_of
from broker.store.issuing import drafts
from broker.store.relay import alerts
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts

OUT = (ItemState.SENDING, ItemState.AWAITING_APPROVAL, ItemState.RELAYED)


def alert_of(connection: sa.Connection, item: ItemFacts) -> Alert:
    return stored_alert(items.cap_of(connection, item.id))


def speaks_for(follow_up: ItemFacts, earlier: ItemFacts) -> bool:
    """Anyone can write any `<sender>`, so one source is not believed about another's alert without cause."""
    return bool(follow_up.source == earlier.source or follow_up.vouched)


def is_follow_up(item: ItemFacts) -> bool:
    return item.msg_type in FOLLOW_UPS


@dataclass
class _Member:
    """Presents an item as the planner's `Order` reads an alert."""

    id: int
    sender: str
    sent: datetime
    received_at: datetime
    msg_type: str
    state: str
    scope: str = Scope.PUBLIC  # which has no bearing on order
    tracking: str | None = None
    origin: str | None = None


class Family:
    """All that is joined to one item by references, with its sender and its status."""

    def __init__(self, connection: sa.Connection, item: ItemFacts) -> None:
        self._connection = connection
        self.members: dict[int, ItemFacts] = {}
        self._names: dict[int, set[str]] = defaultdict(set)
        self._later: dict[int, set[int]] = {}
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
        item = items.change(self._connection, item.id, state=state, reason=reason, **values)
        if item.id in self.members:
            self.members[item.id] = item
        return item

    def in_state(self, *states: ItemState) -> list[ItemFacts]:
        return [row for row in self.members.values() if row.state in states]

    @cached_property
    def _ordered(self) -> dict[int, _Member]:
        rows = sorted(self.members.values(), key=lambda row: row.id)
        return {r.id: _Member(r.id, r.sender, r.sent, r.received_at, r.msg_type, r.state) for r in rows}

    @cached_property
    def _order(self) -> Order[_Member]:
        with_key = defaultdict(list)
        for row in self.members.values():
            with_key[row.key].append(row.id)
        references = [(n, named) for n in self.members for key in self._names[n] for named in with_key[key]]
        return Order(list(self._ordered.values()), references)

    def follows(self, later: ItemFacts, earlier: ItemFacts) -> bool:
        if earlier.id not in self._later:
            self._later[earlier.id] = {row.id for row in self._order.later_than(self._ordered[earlier.id])}
        return later.id in self._later[earlier.id]

    def bulletin(self, item: ItemFacts) -> list[ItemFacts]:
        """Lists the other parts of an item's bulletin, whatever has become of them."""
        return [self.members[n] for n in sorted(self._order.alongside(self._ordered[item.id]))]

    def passed_over(self, later: ItemFacts, earlier: ItemFacts) -> bool:
        """Says whether `later` carries on another part of the bulletin that `earlier` comes of."""
        return earlier.id in self._order.on_other_branches(self._ordered[later.id])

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
