"""Decides which of an incident's alerts came after which, and which form one bulletin (rule 9)."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import copy
from datetime import datetime
from typing import Generic, Protocol, TypeVar

from broker.cap.model import MsgType

FOLLOW_UPS = (MsgType.UPDATE, MsgType.CANCEL)


class Member(Protocol):
    """Names what the rules read of a stored alert. `AlertRow` says what each is."""

    id: int
    sender: str
    sent: datetime
    received_at: datetime
    msg_type: str
    scope: str
    state: str
    tracking: str | None
    origin: str | None


M = TypeVar("M", bound=Member)
N = TypeVar("N", bound=Hashable)


class Order(Generic[M]):
    """Holds an incident's alerts, and the references among them."""

    def __init__(
        self,
        members: Sequence[M],
        references: Iterable[tuple[int, int]],
        keys_named: Iterable[tuple[int, Hashable]] = (),
    ) -> None:
        """Takes the alerts in order of arrival, and pairs of ids: a follow-up and an alert it names.

        `keys_named` pairs a follow-up with the key of each alert that it names, and that has not arrived.
        """
        self.members = members
        self._ties: dict[Hashable, set[Hashable]] = defaultdict(set)
        self._tied: dict[int, set[Hashable]] = {}
        self._names: dict[int, set[int]] = defaultdict(set)
        self._named_by: dict[int, set[int]] = defaultdict(set)
        for follow_up, named in references:
            self._names[follow_up].add(named)
            self._named_by[named].add(follow_up)
        for one, other in [*keys_named, *((n, each) for n, own in self._names.items() for each in own)]:
            self._ties[one].add(other)
            self._ties[other].add(one)

    def seen_from(self, alert: M) -> "Order[M]":
        """Returns the incident without the alerts that only a later follow-up joined to this one.

        What was said of one flood before it was joined to another says nothing of the other.
        """
        later = {row.id for row in self.later_than(alert)}
        if not later or any(row.tracking for row in self.members):  # steps are tied by number, not by name
            return self
        seen = copy(self)
        seen.members = [
            row
            for row in self.members
            if row.id in self._tied_to(alert) or (row.id in later and alert.id in self._tied_to(row))
        ]
        return seen

    def _tied_to(self, alert: M) -> set[Hashable]:
        """Returns the alerts to which references tied this one when it was issued, and itself."""
        if alert.id not in self._tied:
            later = {row.id for row in self.later_than(alert)}
            ties = {one: others - later for one, others in self._ties.items()}
            self._tied[alert.id] = _reachable(ties, alert.id) | {alert.id}
        return self._tied[alert.id]

    def after(self, alert: M) -> list[M]:
        """Returns the follow-ups that come after `alert`, in order."""
        return self.in_order(self.later_than(alert))

    def later_than(self, alert: M) -> list[M]:
        """Returns the follow-ups that come after `alert`.

        References decide, and failing those `<sent>` does. A moving warning's own alerts never come after,
        since a Cancel that waited for approval must still end the steps that were made meanwhile.
        """
        before, after = _reachable(self._names, alert.id), _reachable(self._named_by, alert.id)
        not_later = before | self.alongside(alert) | {alert.id}
        return [
            row
            for row in self.members
            if row.msg_type in FOLLOW_UPS
            and not row.tracking
            and row.id not in not_later
            and (row.id in after or _issued(row) > _issued(alert))
        ]

    def came_late(self, alert: M) -> bool:
        """Says whether an alert arrived after one of its follow-ups."""
        arrived_first = [row for row in self.members if row.id < alert.id and row.msg_type in FOLLOW_UPS]
        return bool(arrived_first) and any(row.id < alert.id for row in self.later_than(alert))

    def in_order(self, rows: Sequence[M]) -> list[M]:
        """Sorts some of the incident's alerts, the earliest first."""
        issued = {row.id: _issued(row) for row in self.members} if rows else {}

        def place(row: M) -> tuple[datetime, int]:
            named = _reachable(self._names, row.id)
            return max(issued[each] for each in issued.keys() & {row.id, *named}), len(named)

        return sorted(rows, key=place)

    def names(self, alert: M) -> set[int]:
        return self._names.get(alert.id, set())

    def is_unauthorised(self, alert: M) -> bool:
        """Says whether all the alerts here that it names are in incidents which it may not change."""
        named = self.names(alert)
        return bool(named) and named.isdisjoint(row.id for row in self.members)

    def alongside(self, alert: M) -> set[int]:
        """Returns the other parts of an alert's bulletin.

        They are the follow-ups with its sender and `<sent>`, unless a reference says which is the later.
        """
        if (bulletin := _bulletin(alert)) is None:
            return set()
        alike = {row.id for row in self.members if row.id != alert.id and _bulletin(row) == bulletin}
        return alike and alike - _reachable(self._names, alert.id) - _reachable(self._named_by, alert.id)

    def on_other_branches(self, alert: M) -> set[int]:
        """Returns the parts of earlier bulletins that an alert passed over in following up another part.

        Their own follow-ups are among them. Some agencies carry on each part of a bulletin by itself.
        """
        before = _reachable(self._names, alert.id)
        parts = set().union(*(self.alongside(row) for row in self.members if row.id in before)) - before
        return parts.union(*(_reachable(self._named_by, part) for part in parts)) - before

    def followed_by(self, alert: M) -> list[M]:
        """Returns the alerts that `alert` follows: those before it, less the rest of its bulletin."""
        others = {alert.id, *(row.id for row in self.after(alert)), *self.alongside(alert)}
        return [row for row in self.members if row.id not in others]


def split_origin(origin: str) -> tuple[str, str, str]:
    """Returns the sender, identifier and sent that a copy gives as its origin."""
    sender, _, rest = origin.partition(",")
    identifier, _, sent = rest.rpartition(",")
    return sender, identifier, sent


def bulletin_of(sender: str, sent: datetime, origin: str | None) -> tuple[str, datetime]:
    """Returns what the parts of a bulletin share. The hub's copy counts as its origin."""
    if origin is None:
        return sender, sent
    sender, _, written = split_origin(origin)
    try:
        return sender, datetime.fromisoformat(written)
    except ValueError:
        return sender, sent


def _bulletin(row: Member) -> tuple[str, datetime] | None:
    is_part = row.msg_type in FOLLOW_UPS and not row.tracking
    return bulletin_of(row.sender, row.sent, row.origin) if is_part else None


def _issued(row: Member) -> datetime:
    """Returns the earlier of an alert's `<sent>` and its arrival.

    A `<sent>` in the future would otherwise put an Update beyond the reach of every Cancel.
    """
    return min(row.sent, row.received_at)


def _reachable(edges: Mapping[N, set[N]], start: N) -> set[N]:
    seen: set[N] = set()
    waiting = [start]
    while waiting:
        new = edges.get(waiting.pop(), set()) - seen
        seen |= new
        waiting.extend(new)
    return seen
