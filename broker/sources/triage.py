"""Applies what happens to items. Every method is one unit of writing, so no two decisions cross."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.cap.model import Alert
from broker.errors import InputError
from broker.relay.planning.position_cache import PositionCache
from broker.settings import Settings
from broker.sources import admission, copies, expiry
from broker.sources.arrival import Arrival
from broker.sources.decisions import CAME_AGAIN, WAITING, Decisions
from broker.sources.family import OUT, Family, alert_of
from broker.sources.filters import kept_out
from broker.sources.health import actor_of
from broker.store import events
from broker.store.events import Kind
from broker.store.rows import storable
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts

NOTICES = 3  # of ordinary holds, in one reading

_KEPT = timedelta(days=30)
_CLOCK_SLACK = timedelta(minutes=1)  # between nodes
_SET_ASIDE = (ItemState.FILTERED, ItemState.REPLACED, ItemState.WITHDRAWN)


class NoSuchItem(InputError):
    pass


class NotHeld(InputError):
    pass


@dataclass
class Admitted:
    item_ids: list[int] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    held: int = 0  # how many have begun to wait


def found(connection: sa.Connection, item_id: str) -> ItemFacts:
    if item := items.by_public_id(connection, item_id):
        return item
    raise NoSuchItem(f'Nothing has come in with the id "{item_id}".')


class Triage:
    def __init__(self, settings: Settings, position_cache: PositionCache) -> None:
        self._settings = settings
        self._position_cache = position_cache

    def decisions(self, connection: sa.Connection, now: datetime) -> Decisions:
        return Decisions(connection, now, self._settings, self._position_cache)

    def kept_out(self, connection: sa.Connection, now: datetime, name: str, alert: Alert) -> str | None:
        """Says why a source's filter keeps an alert out, if it does."""
        if (source := self._settings.sources.get(name)) is None:
            return "Its source is no longer in the settings."
        return kept_out(connection, self._position_cache, source, alert, self._settings, now)

    def admit(
        self, connection: sa.Connection, now: datetime, arrivals: Sequence[Arrival], *, notices: int
    ) -> Admitted:
        """Stores all of these and then decides them in order, so that each is judged knowing the rest.

        Only the first `notices` ordinary holds are attention items.
        """
        result, undecided = Admitted(), {}
        for arrival in arrivals:
            try:
                item, is_open = admission.enter(connection, self._settings, now, arrival)
            except InputError as error:
                result.faults.append(str(error))
                continue
            if item:
                result.item_ids.append(item.id)
                if is_open:
                    undecided[item.id] = arrival.filtered
        decisions = self.decisions(connection, now)
        for item_id, filtered in undecided.items():
            item = decisions.decide(item_id, filtered, notify=result.held < notices)
            result.held += item.state == ItemState.HELD
        done: set[int] = set()
        for item_id in result.item_ids:
            item = items.by_id(connection, item_id)
            if item_id not in done and item.state != ItemState.IGNORED:
                decisions.reconcile(family := Family(connection, item))
                done |= family.members.keys()
        return result

    def relay(
        self,
        connection: sa.Connection,
        now: datetime,
        item_id: str,
        actor: str,
        translations: Sequence[copies.Translation],
    ) -> ItemFacts:
        """As it is, unless it has translations or must be tied to a copy."""
        item = found(connection, item_id)
        if item.state in OUT:
            return item  # a double click
        _require_held(item)
        if item.expires_at <= now:
            raise NotHeld("This alert has expired, so it cannot be relayed.")
        family, decisions = Family(connection, item), self.decisions(connection, now)
        for warning in decisions.relayed_with(family, item):
            decisions.send(family, warning, actor)
        item = decisions.send(family, item, actor, translations)
        decisions.reconcile(family)
        return item

    def dismiss(
        self, connection: sa.Connection, now: datetime, item_id: str, actor: str, reason: str
    ) -> ItemFacts:
        item = found(connection, item_id)
        if item.state == ItemState.DISMISSED:
            return item
        _require_held(item)
        events.append(connection, now, actor, Kind.DISMISSED, f"{item.title}, from {item.sender}. {reason}")
        return items.change(
            connection, item.id, state=ItemState.DISMISSED, reason=storable(reason), decided_by=actor
        )

    def conclude(
        self,
        connection: sa.Connection,
        /,
        now: datetime,
        item_id: int,
        state: ItemState,
        reason: str = "",
        **values: object,
    ) -> ItemFacts:
        """Record what came of handing it on."""
        item = items.by_id(connection, item_id)
        if item.state not in (ItemState.SENDING, ItemState.AWAITING_APPROVAL):
            return item
        source = self._settings.sources.get(item.source)
        if (
            state is ItemState.RELAYED
            and source
            and source.wants_acks
            and item.msg_type not in ("Ack", "Error")
        ):
            values["ack_due_at"] = now
        if state is ItemState.HELD:
            values |= {"own": None, "draft": None, "decided_by": None}
            if item.decided_by is None:
                detail = f"{item.title} could not be relayed, and waits under Incoming. {reason}"
                events.append(connection, now, actor_of(item.source), Kind.INCOMING, detail, attention=True)
        item = items.change(connection, item.id, state=state, reason=storable(reason), **values)
        self.decisions(connection, now).reconcile(Family(connection, item))
        return items.by_id(connection, item.id)

    def tidy(self, connection: sa.Connection, now: datetime) -> None:
        """Expires what has waited too long, takes back what a wrong clock expired, and forgets the old."""
        decisions = self.decisions(connection, now)
        outdated = items.take_outdated(connection, now)
        if count := sum(self._review(connection, now, decisions, item) for item in outdated):
            detail = (
                f"Warnings that an earlier version set aside may still stand. {count} wait under Incoming."
            )
            events.append(connection, now, events.RELAY, Kind.INCOMING, detail, attention=True)
        for item in items.in_states(connection, WAITING):
            if item.expires_at <= now and decisions.stop_waiting(item, expiry.WHILE_HELD):
                is_lost = bool(expiry.real_warnings(connection, item))
                expired = {"state": ItemState.EXPIRED, "reason": expiry.WHILE_HELD, "unreported": is_lost}
                items.change(connection, item.id, own=None, **expired)
        for number, item in enumerate(items.expired_early(connection, now + _CLOCK_SLACK)):
            filtered = self.kept_out(connection, now, item.source, alert_of(connection, item))
            afresh = self.decisions(connection, now)
            afresh.reconcile(Family(connection, afresh.decide(item.id, filtered, notify=number < NOTICES)))
        expiry.report(connection, now)
        items.forget(connection, now - _KEPT)

    def _review(
        self, connection: sa.Connection, now: datetime, decisions: Decisions, item: ItemFacts
    ) -> bool:
        """Judges again an item that an earlier release decided, and says whether it is now held."""
        follow_ups, family = decisions.follow_ups, Family(connection, item)
        facts = follow_ups.facts(item)
        now_known = {"ends": follow_ups.ends(family, item), "expires_at": facts.expires}
        item = family.change(item, ItemState(item.state), item.reason, **now_known)
        twins = [row for row in family.in_state(*OUT, ItemState.HELD) if row.key == item.key]
        if item.state not in _SET_ASIDE or item.reason == CAME_AGAIN or twins or not facts.warnings:
            return False
        if self.kept_out(connection, now, item.source, facts.alert) or follow_ups.settler_of(family, item):
            return False
        reason = "An earlier version of the hub set it aside, but it may still stand."
        family.change(item, ItemState.HELD, reason)
        decisions.reconcile(family)
        return True


def _require_held(item: ItemFacts) -> None:
    if item.state != ItemState.HELD:
        raise NotHeld(
            f"This alert is not waiting: it is {item.state.replace('_', ' ')}. {item.reason}".strip()
        )
