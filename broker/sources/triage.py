"""Decides what becomes of each item. Every method is one unit of writing, so no two decisions cross."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType
from broker.errors import InputError
from broker.issuing import approval
from broker.relay.originals import stored_alert
from broker.relay.planning.position_cache import PositionCache
from broker.settings import Settings
from broker.sources import admission, area_copies, copies, expiry
from broker.sources.arrival import Arrival
from broker.sources.family import OUT, Family, alert_of, issued_directly, known_as, speaks_for
from broker.sources.filters import kept_out
from broker.sources.health import actor_of
from broker.store import events
from broker.store.events import Kind
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts
from broker.store.rows import storable
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts

NOTICES = 3  # of ordinary holds, in one reading

_KEPT = timedelta(days=30)
_CLOCK_SLACK = timedelta(minutes=1)  # between nodes
_WAITING = (ItemState.HELD, ItemState.AWAITING_APPROVAL)
_ELSEWHERE = "It changes an alert that came by another way, and nothing bears out its sender."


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
        overtaken: set[int] = set()
        for item_id, filtered in undecided.items():
            item = items.by_id(connection, item_id)
            item = self._decide(connection, now, item, filtered, overtaken, notify=result.held < notices)
            result.held += item.state == ItemState.HELD
        done: set[int] = set()
        for item_id in result.item_ids:
            item = items.by_id(connection, item_id)
            if item_id not in done and item.state != ItemState.IGNORED:
                self._reconcile(connection, now, family := Family(connection, item))
                done |= family.members.keys()
        return result

    def _decide(
        self,
        connection: sa.Connection,
        now: datetime,
        item: ItemFacts,
        filtered: str | None,
        overtaken: set[int],
        *,
        notify: bool,
    ) -> ItemFacts:
        """`overtaken` gathers the items that would be waiting but for a follow-up in this reading."""
        family, alert = Family(connection, item), alert_of(connection, item)
        twins = [row for row in items.with_keys(connection, [item.key]) if row.id != item.id]
        stored = alerts.by_key(connection, alert.key)
        overtaken |= self._withdraw_settled(connection, now, family)
        waiting = (row for row in family.members.values() if row.state in _WAITING or row.id in overtaken)
        held = [row for row in waiting if family.follows(item, row)]
        if item.expires_at <= now:
            is_known = stored or any(row.state != ItemState.FILTERED for row in twins)
            is_wanted = not filtered or held or family.out_before(item)
            return self._expire(connection, now, family, item, matters=bool(is_wanted and not is_known))
        if any(twin.digest == item.digest and twin.state in (*OUT, ItemState.DISMISSED) for twin in twins):
            return family.change(item, ItemState.DUPLICATE, "It came by another source first.")
        if stored and stored_alert(alerts.with_originals(connection, [stored.id])[0].cap) == alert:
            return family.change(item, ItemState.DUPLICATE, "The hub has it already.", alert=stored.public_id)

        out = [twin for twin in twins if twin.state in OUT]
        if (stored or out) and not _only_adds_areas(connection, item, alert, out):
            state, reason = ItemState.HELD, "It has the name and time of a relayed alert, but other content."
        else:
            state, reason = self._verdict(connection, family, item, alert, held, filtered)
        if state in (ItemState.REPLACED, ItemState.WITHDRAWN):
            overtaken.add(item.id)
        for twin in (twin for twin in twins if twin.state == ItemState.HELD):
            if twin.digest == item.digest and state is ItemState.HELD:
                state, reason = ItemState.DUPLICATE, "It came by another source first."
            elif (
                state is ItemState.SENDING or (state is ItemState.HELD and twin.source == item.source)
            ) and (area_copies.places(alert_of(connection, twin)) <= area_copies.places(alert)):
                family.change(twin, ItemState.REPLACED, "It came again.")
        return self._put(connection, now, family, item, state, reason, notify=notify)

    def _expire(
        self, connection: sa.Connection, now: datetime, family: Family, item: ItemFacts, *, matters: bool
    ) -> ItemFacts:
        if item.reason in (expiry.MISSED, expiry.WHILE_HELD):
            return item  # it has only gained an area
        if (
            matters
            and expiry.is_recent_warning(connection, now, item)
            and not family.settler_of(item, self._position_cache)
        ):
            return family.change(item, ItemState.EXPIRED, expiry.MISSED, unreported=True)
        return family.change(item, ItemState.EXPIRED, expiry.ON_ARRIVAL)

    def _verdict(
        self,
        connection: sa.Connection,
        family: Family,
        item: ItemFacts,
        alert: Alert,
        held: list[ItemFacts],
        filtered: str | None,
    ) -> tuple[ItemState, str]:
        """`held` is what it follows that was waiting when it came."""
        is_direct = issued_directly(connection, alert)
        if filtered and not (held or item.ends or is_direct or family.out_before(item)):
            return ItemState.FILTERED, filtered
        if settler := family.settler_of(item, self._position_cache):
            return _settled_by(settler)
        if verdict := self._as_follow_up(family, item):
            return verdict
        if is_direct:
            return self._usual(item) if item.vouched else (ItemState.HELD, _ELSEWHERE)
        if not all(speaks_for(item, row) for row in held):
            return ItemState.HELD, _ELSEWHERE
        if item.ends:
            return ItemState.REMEMBERED, "It ends a warning that has not been relayed."
        return self._usual(item)

    def _as_follow_up(self, family: Family, item: ItemFacts) -> tuple[ItemState, str] | None:
        """None unless it follows something relayed."""
        if not (earlier := family.out_before(item)):
            return None
        if not any(speaks_for(item, row) for row in earlier):
            return ItemState.HELD, _ELSEWHERE
        state, reason = self._usual(item)
        return state, reason or ("It updates a warning that was relayed." if state is ItemState.HELD else "")

    def _usual(self, item: ItemFacts) -> tuple[ItemState, str]:
        source = self._settings.sources.get(item.source)
        if item.suspect and source and source.certificates:
            return ItemState.HELD, f"{item.signature} Confirm it with its sender."
        at_once = item.ends or (source is not None and source.action == "relay")
        return ItemState.SENDING if at_once else ItemState.HELD, ""

    def _put(
        self,
        connection: sa.Connection,
        now: datetime,
        family: Family,
        item: ItemFacts,
        state: ItemState,
        reason: str,
        *,
        notify: bool = True,
    ) -> ItemFacts:
        if state is ItemState.SENDING:
            return self._send(connection, now, family, item, None, ())
        if state is ItemState.HELD:
            detail = f"{item.status} {item.msg_type} from {item.sender} waits under Incoming: {item.title}"
            attention = notify or bool(reason)
            events.append(connection, now, actor_of(item.source), Kind.INCOMING, detail, attention=attention)
        return family.change(item, state, reason)

    def _send(
        self,
        connection: sa.Connection,
        now: datetime,
        family: Family,
        item: ItemFacts,
        actor: str | None,
        translations: Sequence[copies.Translation],
    ) -> ItemFacts:
        own, alert = None, alert_of(connection, item)
        twins = [row for row in family.in_state(*OUT) if row.key == item.key and row.id != item.id]
        sent = {place for twin in twins for place in area_copies.places(alert_of(connection, twin))}
        # The relay takes a key once (rule 8), so an area that comes late goes out under the hub's name.
        is_late = bool(twins) and not area_copies.places(alert) <= sent
        if translations or is_late or not family.reaches_unaided(item):
            ties = [known_as(connection, row) for row in family.out_before(item)]
            if issued_directly(connection, alert):
                ties += [key for key in alert.references if key.sender == item.sender and key not in ties]
            own = copies.plan(self._settings.hub.sender, now, ties, translations)
            if is_late:
                own["areas_sent"] = area_copies.positions(alert, sent)
        return family.change(item, ItemState.SENDING, own=own, decided_by=actor)

    def _withdraw_settled(self, connection: sa.Connection, now: datetime, family: Family) -> set[int]:
        withdrawn = set()
        for item in family.in_state(*_WAITING):
            if settler := family.settler_of(item, self._position_cache):
                state, reason = _settled_by(settler)
                if item.state == ItemState.HELD or _withdraw_draft(connection, now, item, reason):
                    withdrawn.add(family.change(item, state, reason, own=None).id)
                    detail = f"{item.title} no longer waits. {reason}"
                    events.append(connection, now, actor_of(settler.source), Kind.DISMISSED, detail)
        return withdrawn

    def _reconcile(self, connection: sa.Connection, now: datetime, family: Family) -> None:
        """Withdraw what a follow-up has settled, and wake the follow-ups whose warning has now gone out."""
        self._withdraw_settled(connection, now, family)
        dormant = family.in_state(ItemState.REMEMBERED, ItemState.FILTERED)
        for item in sorted(dormant, key=lambda row: row.sent, reverse=True):
            is_twin = any(row.key == item.key for row in family.in_state(*OUT, ItemState.HELD))
            verdict = None if is_twin or item.expires_at <= now else self._as_follow_up(family, item)
            if verdict and not family.settler_of(item, self._position_cache):
                self._put(connection, now, family, item, *verdict)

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
        family = Family(connection, item)
        item = self._send(connection, now, family, item, actor, translations)
        self._reconcile(connection, now, family)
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
        self._reconcile(connection, now, Family(connection, item))
        return items.by_id(connection, item.id)

    def tidy(self, connection: sa.Connection, now: datetime) -> None:
        """Expires what has waited too long, takes back what a wrong clock expired, and forgets the old."""
        for item in items.in_states(connection, _WAITING):
            if item.expires_at <= now and (
                item.state == ItemState.HELD or _withdraw_draft(connection, now, item, expiry.WHILE_HELD)
            ):
                is_lost = bool(expiry.real_warnings(connection, item))
                expired = {"state": ItemState.EXPIRED, "reason": expiry.WHILE_HELD, "unreported": is_lost}
                items.change(connection, item.id, own=None, **expired)
        for number, item in enumerate(items.expired_early(connection, now + _CLOCK_SLACK)):
            source, alert = self._settings.sources.get(item.source), alert_of(connection, item)
            if source:
                filtered = kept_out(connection, self._position_cache, source, alert)
                self._decide(connection, now, item, filtered, set(), notify=number < NOTICES)
        expiry.report(connection, now)
        items.forget(connection, now - _KEPT)


def _only_adds_areas(connection: sa.Connection, item: ItemFacts, alert: Alert, out: list[ItemFacts]) -> bool:
    """Says whether this is a late copy, for other areas, of an alert that its source has brought before."""
    earlier = [alert_of(connection, twin) for twin in out]
    is_one_source = all(twin.source == item.source for twin in out)
    return bool(out) and is_one_source and area_copies.only_adds_areas(alert, earlier)


def _require_held(item: ItemFacts) -> None:
    if item.state != ItemState.HELD:
        raise NotHeld(
            f"This alert is not waiting: it is {item.state.replace('_', ' ')}. {item.reason}".strip()
        )


def _settled_by(follow_up: ItemFacts) -> tuple[ItemState, str]:
    if not follow_up.ends:
        return ItemState.REPLACED, "Its sender has issued an Update."
    cancelled = follow_up.msg_type == MsgType.CANCEL
    return ItemState.WITHDRAWN, f"Its sender has {'cancelled it' if cancelled else 'given the all-clear'}."


def _withdraw_draft(connection: sa.Connection, now: datetime, item: ItemFacts, reason: str) -> bool:
    """False if it is too late."""
    draft = drafts.by_public_id(connection, item.draft) if item.draft else None
    if draft and draft.state == DraftState.WAITING:
        approval.reject(connection, now, actor_of(item.source), draft.public_id, reason)
    return draft is None or draft.state in (DraftState.WAITING, DraftState.REJECTED)
