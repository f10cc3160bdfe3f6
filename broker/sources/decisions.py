"""Decides whether an item is held, sent or set aside, and what that means for the rest of its incident."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType, Reference
from broker.issuing import approval
from broker.relay.originals import stored_alert
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.facts import warnings_in
from broker.settings import Settings
from broker.sources import area_copies, copies, expiry
from broker.sources.arrival import key_of
from broker.sources.family import OUT, Family, issued_directly, known_as, speaks_for
from broker.sources.follow_ups import FollowUps, is_in_doubt
from broker.sources.health import actor_of
from broker.store import events
from broker.store.events import Kind
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts

WAITING = (ItemState.HELD, ItemState.AWAITING_APPROVAL)
CAME_AGAIN = "It came again."

_BY_ANOTHER = "It came by another source first."
_ELSEWHERE = "It changes an alert that came by another way, and nothing bears out its sender."
_PARTLY_ENDED = "Its sender has ended part of it. If you relay it, that part is not warned."
_MAY_HAVE_ENDED = (
    "Its sender may have ended it, in a follow-up that the hub cannot place or cannot trust. "
    "Read that follow-up, and dismiss this warning if it is over."
)

Outcome = tuple[ItemState, str]  # with the reason that the operator is shown


class Decisions:
    """Makes the decisions of one transaction."""

    def __init__(
        self, connection: sa.Connection, now: datetime, settings: Settings, position_cache: PositionCache
    ) -> None:
        self._connection = connection
        self._now = now
        self._settings = settings
        self.follow_ups = FollowUps(connection, settings, position_cache)
        self._families: dict[int, Family] = {}
        self._overtaken: set[int] = set()  # they would be waiting, but for a follow-up that came just now

    def family_of(self, item: ItemFacts) -> Family:
        """Reads a family once for all its members from one source, since a long incident is slow to read."""
        if item.id not in self._families:
            family = Family(self._connection, item)
            self._families |= {row.id: family for row in family.members.values() if row.source == item.source}
        return self._families[item.id]

    def decide(self, item_id: int, filtered: str | None, *, notify: bool) -> ItemFacts:
        """Decides for an item that has just come. Without `notify`, an ordinary hold is no attention item."""
        connection = self._connection
        family = self.family_of(item := items.by_id(connection, item_id))
        item, alert = self._with_ends(family, item), self.follow_ups.alert(item)
        twins = [row for row in items.with_keys(connection, [item.key]) if row.id != item.id]
        stored = alerts.by_key(connection, alert.key)
        self._withdraw_settled(family)
        waiting = (
            row for row in family.members.values() if row.state in WAITING or row.id in self._overtaken
        )
        held = [row for row in waiting if family.follows(item, row)]
        if held or item.ends or family.out_before(item) or issued_directly(connection, alert):
            filtered = None
        if item.expires_at <= self._now:
            is_known = stored or any(row.state != ItemState.FILTERED for row in twins)
            return self._expire(family, item, matters=not (filtered or is_known))
        if any(twin.digest == item.digest and twin.state in (*OUT, ItemState.DISMISSED) for twin in twins):
            return family.change(item, ItemState.DUPLICATE, _BY_ANOTHER)
        if stored and stored_alert(alerts.with_originals(connection, [stored.id])[0].cap) == alert:
            return family.change(item, ItemState.DUPLICATE, "The hub has it already.", alert=stored.public_id)

        out = [twin for twin in twins if twin.state in OUT]
        if (stored or out) and not self._only_adds_areas(item, out):
            state, reason = ItemState.HELD, "It has the name and time of a relayed alert, but other content."
        else:
            state, reason = (ItemState.FILTERED, filtered) if filtered else self._outcome(family, item, held)
        for twin in (twin for twin in twins if twin.state == ItemState.HELD):
            comes_again = state is ItemState.HELD and twin.source == item.source
            if twin.digest == item.digest and state is ItemState.HELD:
                state, reason = ItemState.DUPLICATE, _BY_ANOTHER
            elif (comes_again or state is ItemState.SENDING) and self._places(twin) <= self._places(item):
                family.change(twin, ItemState.REPLACED, CAME_AGAIN)
        return self.put(family, item, state, reason, notify=notify)

    def _with_ends(self, family: Family, item: ItemFacts) -> ItemFacts:
        ends = self.follow_ups.ends(family, item)
        return (
            item if ends == item.ends else family.change(item, ItemState(item.state), item.reason, ends=ends)
        )

    def _places(self, item: ItemFacts) -> set[area_copies.Place]:
        return area_copies.places(self.follow_ups.alert(item))

    def _only_adds_areas(self, item: ItemFacts, out: Sequence[ItemFacts]) -> bool:
        """Says whether this is a late copy, for other areas, of an alert that its source brought before."""
        alert, *earlier = map(self.follow_ups.alert, (item, *out))
        return {twin.source for twin in out} == {item.source} and area_copies.only_adds_areas(alert, earlier)

    def _expire(self, family: Family, item: ItemFacts, *, matters: bool) -> ItemFacts:
        if item.reason in (expiry.MISSED, expiry.WHILE_HELD):
            return item  # it has only gained an area
        if (
            matters
            and expiry.is_recent_warning(self._connection, self._now, item)
            and not self.follow_ups.settler_of(family, item)
        ):
            return family.change(item, ItemState.EXPIRED, expiry.MISSED, unreported=True)
        return family.change(item, ItemState.EXPIRED, expiry.ON_ARRIVAL)

    def _outcome(self, family: Family, item: ItemFacts, held: Sequence[ItemFacts]) -> Outcome:
        """Decides for an item that has passed the filter. `held` is what it follows that was waiting."""
        if settler := self.follow_ups.settler_of(family, item):
            self._overtaken.add(item.id)
            return self._settled_by(family, settler)
        if outcome := self._as_follow_up(family, item):
            return outcome
        if issued_directly(self._connection, self.follow_ups.alert(item)):
            return self._usual(item) if item.vouched else (ItemState.HELD, _ELSEWHERE)
        if not all(speaks_for(item, row) for row in held):
            return ItemState.HELD, _ELSEWHERE
        if item.ends:
            return ItemState.REMEMBERED, "It ends a warning that has not been relayed."
        return self._usual(item)

    def _settled_by(self, family: Family, follow_up: ItemFacts) -> Outcome:
        if not self.follow_ups.ends(family, follow_up):
            return ItemState.REPLACED, "Its sender has issued an Update."
        cancelled = follow_up.msg_type == MsgType.CANCEL
        return (
            ItemState.WITHDRAWN,
            f"Its sender has {'cancelled it' if cancelled else 'given the all-clear'}.",
        )

    def _as_follow_up(self, family: Family, item: ItemFacts) -> Outcome | None:
        """Returns None unless the item follows something that was relayed."""
        if not (earlier := family.out_before(item)):
            return None
        if not any(speaks_for(item, row) for row in earlier):
            return ItemState.HELD, _ELSEWHERE
        state, reason = self._usual(item)
        return state, reason or ("It updates a warning that was relayed." if state is ItemState.HELD else "")

    def _usual(self, item: ItemFacts) -> Outcome:
        if is_in_doubt(self._settings, item):
            return ItemState.HELD, f"{item.signature} Confirm it with its sender."
        source = self._settings.sources.get(item.source)
        at_once = item.ends or (source is not None and source.action == "relay")
        return ItemState.SENDING if at_once else ItemState.HELD, ""

    def put(
        self, family: Family, item: ItemFacts, state: ItemState, reason: str, *, notify: bool = True
    ) -> ItemFacts:
        if state is ItemState.SENDING:
            return self.send(family, item)
        if state is ItemState.HELD:
            detail = f"{item.status} {item.msg_type} from {item.sender} waits under Incoming: {item.title}"
            self._log(item, Kind.INCOMING, detail, attention=notify or bool(reason))
        return family.change(item, state, reason)

    def _log(self, about: ItemFacts, kind: Kind, detail: str, *, attention: bool = False) -> None:
        events.append(self._connection, self._now, actor_of(about.source), kind, detail, attention=attention)

    def send(
        self,
        family: Family,
        item: ItemFacts,
        actor: str | None = None,
        translations: Sequence[copies.Translation] = (),
    ) -> ItemFacts:
        """Marks an item to go as it is, unless it has translations or the relay could not take it so."""
        if (own := self._copy_plan(family, item, translations)) is None:
            return family.change(item, ItemState.SENDING, own=None, decided_by=actor)
        item = family.change(item, ItemState.SENDING, own=own, decided_by=actor)
        # A stand-down that went out earlier does not name this copy, so it goes again. Nobody hears it twice.
        for ending in family.in_state(ItemState.RELAYED) if not item.ends else ():
            if (
                ending.ends
                and family.follows(ending, item)
                and not self.follow_ups.settler_of(family, ending)
            ):
                self.send(family, ending)
        return item

    def as_relayed(self, family: Family, item: ItemFacts) -> Alert:
        """Returns what the relay would be given if a person relayed an item now, with no translation."""
        alert, own = self.follow_ups.alert(item), self._copy_plan(family, item, ())
        return alert if own is None else copies.copy_of(alert, own)

    def _copy_plan(
        self, family: Family, item: ItemFacts, translations: Sequence[copies.Translation]
    ) -> dict[str, Any] | None:
        """Plans the hub's copy of an item, or returns None if the item can go as it is."""
        twins = [row for row in family.in_state(*OUT) if row.key == item.key and row.id != item.id]
        sent = {place for twin in twins for place in self._places(twin)}
        # The relay takes a key once (rule 8), so an area that comes late goes out under the hub's name.
        is_late = bool(twins) and not self._places(item) <= sent
        if not (translations or is_late) and family.reaches_unaided(item):
            return None
        own = copies.plan(self._settings.hub.sender, self._now, self._ties(family, item), translations)
        if is_late:
            own["areas_sent"] = area_copies.positions(self.follow_ups.alert(item), sent)
        return own

    def _ties(self, family: Family, item: ItemFacts) -> list[Reference]:
        """Lists what the hub's copy of an item refers to."""
        alert = self.follow_ups.alert(item)
        ties = [known_as(self._connection, row) for row in family.out_before(item)]
        named = [key for key in alert.references if key.sender == item.sender and key not in ties]
        if issued_directly(self._connection, alert):
            return ties + named
        # By these the relay finds the held parts of a stand-down's bulletin.
        relayed = {row.key for row in family.in_state(*OUT)}
        return ties + [key for key in named if ties and item.ends and key_of(key) not in relayed]

    def reconcile(self, family: Family) -> None:
        """Withdraws what a follow-up has settled, and wakes the follow-ups whose warning has now gone out."""
        self._withdraw_settled(family)
        for item in family.in_state(ItemState.HELD):
            self._note_stand_downs(family, item)
        for item in sorted(
            family.in_state(ItemState.REMEMBERED, ItemState.FILTERED), key=lambda row: row.sent
        ):
            is_twin = any(row.key == item.key for row in family.in_state(*OUT, ItemState.HELD))
            if is_twin or not family.out_before(item):
                continue
            item = self._with_ends(family, item)
            if item.ends:  # it takes effect however long it has waited (rule 10)
                expires = max(item.expires_at, self._now + self._settings.limits.alert_life)
                item = family.change(item, ItemState(item.state), item.reason, expires_at=expires)
            outcome = self._as_follow_up(family, item) if item.expires_at > self._now else None
            if outcome and not self.follow_ups.settler_of(family, item):
                self.put(family, item, *outcome)

    def _withdraw_settled(self, family: Family) -> None:
        for item in family.in_state(*WAITING):
            if settler := self.follow_ups.settler_of(family, item):
                state, reason = self._settled_by(family, settler)
                if self.stop_waiting(item, reason):
                    self._overtaken.add(family.change(item, state, reason, own=None).id)
                    self._log(settler, Kind.DISMISSED, f"{item.title} no longer waits. {reason}")

    def _note_stand_downs(self, family: Family, item: ItemFacts) -> None:
        """Says on a held warning that a stand-down has left it standing. Doubt is an attention item."""
        follow_ups = self.follow_ups
        later = (row for row in family.members.values() if family.follows(row, item))
        endings = [row for row in later if follow_ups.ends(family, row)]
        if not (endings and warnings_in(follow_ups.alert(item))):
            return
        believed = follow_ups.believed_after(family, item)
        is_doubt = bool(follow_ups.facts(item).unplaced) or any(
            row not in believed or follow_ups.facts(row).unplaced for row in endings
        )
        if (note := _MAY_HAVE_ENDED if is_doubt else _PARTLY_ENDED) not in item.reason:
            family.change(item, ItemState.HELD, f"{item.reason} {note}".strip())
            self._log(item, Kind.INCOMING, f"{item.title} still waits. {note}", attention=is_doubt)

    def stop_waiting(self, item: ItemFacts, reason: str) -> bool:
        """Withdraws an item's draft, if it has one. It returns False if that has been approved already."""
        draft = drafts.by_public_id(self._connection, item.draft) if item.draft else None
        if draft and draft.state == DraftState.WAITING:
            approval.reject(self._connection, self._now, actor_of(item.source), draft.public_id, reason)
        return draft is None or draft.state in (DraftState.WAITING, DraftState.REJECTED)

    def relayed_with(self, family: Family, item: ItemFacts) -> list[ItemFacts]:
        """Lists the held warnings that must go with an Update, since only they say whom it is for."""
        if not self.follow_ups.needs_its_warning(item):
            return []
        earlier = (row for row in family.in_state(ItemState.HELD) if family.follows(item, row))
        return sorted(
            (
                row
                for row in earlier
                if row.expires_at > self._now and row.source == item.source
                if self.follow_ups.facts(row).located and not is_in_doubt(self._settings, row)
                if warnings_in(self.follow_ups.alert(row))
            ),
            key=lambda row: (row.sent, row.id),
        )
