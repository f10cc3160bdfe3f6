"""Takes in what sources bring, and hands on what is to be relayed."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from broker.cap.model import Alert
from broker.errors import InputError
from broker.issuing.service import Held, Issuing
from broker.issuing.signatures import read_certificates
from broker.relay.intake import Result, Submission
from broker.relay.originals import stored_alert
from broker.relay.relay import Relay
from broker.sources import copies, expiry, health
from broker.sources.admission import by_incident
from broker.sources.arrival import Arrival, examine
from broker.sources.family import in_sending_order
from broker.sources.formats import unpack
from broker.sources.triage import NOTICES, Triage
from broker.store import events
from broker.store.events import Kind
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts


@dataclass
class IngestResult:
    items: list[ItemFacts] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


class Incoming:
    def __init__(self, relay: Relay, issuing: Issuing) -> None:
        self._relay = relay
        self._issuing = issuing
        self._database = relay.database
        self._now = relay.clock.now
        self.triage = Triage(relay.settings, relay.position_cache)
        self._sending = asyncio.Lock()
        self._certificates = {
            name: read_certificates(source.certificates, f"sources.{name}.certificates")
            for name, source in relay.settings.sources.items()
        }

    async def pushed(self, name: str, payload: bytes) -> IngestResult:
        """A webhook's body or an MQTT message. When this returns, it is on disk."""
        try:
            if len(payload) > (limit := self._relay.settings.sources[name].max_bytes):
                raise InputError(f"it is larger than the limit of {limit:,} bytes")
            entries = await asyncio.to_thread(unpack, payload)
            faults = [one.fault or "links are followed only in a feed" for one in entries if one.cap is None]
        except InputError as error:
            entries, faults = [], [f"a message was refused: {error}"]
        result = await self.ingest(name, [one.cap for one in entries if one.cap is not None], faults)
        if result.items or not result.faults:
            await self._database.write(health.working, self._now(), name)
        else:
            alarm_after = self._relay.settings.sources[name].alarm_after
            await self._database.write(health.failing, self._now(), name, result.faults[0], alarm_after)
        return result

    async def ingest(self, name: str, messages: Sequence[bytes], faults: Sequence[str] = ()) -> IngestResult:
        """Takes one reading whole and oldest first, so that nothing is held or sent that it has overtaken."""
        settings, result = self._relay.settings, IngestResult(faults=list(faults))
        source, database = settings.sources[name], self._database
        arrivals: list[Arrival] = []
        for cap in dict.fromkeys(messages):
            try:
                arrivals.append(
                    await examine(self._issuing.trust, name, source, self._certificates[name], cap)
                )
            except InputError as error:
                result.faults.append(str(error))
        held, item_ids = 0, []
        for group in await asyncio.to_thread(by_incident, settings, self._now(), arrivals):
            judged = [
                replace(one, filtered=await database.read(self.triage.kept_out, self._now(), name, one.alert))
                for one in group
            ]
            admitted = await database.write(self.triage.admit, self._now(), judged, notices=NOTICES - held)
            held += admitted.held
            item_ids += admitted.item_ids
            result.faults += admitted.faults
        await self.send_decided()
        if held > NOTICES:
            detail = f"{held} alerts from the source {name} wait under Incoming."
            await database.write(
                events.append, self._now(), health.actor_of(name), Kind.INCOMING, detail, attention=True
            )
        if result.faults:
            await database.write(health.complain, self._now(), name, result.faults)
        result.items = [await database.read(items.by_id, item_id) for item_id in dict.fromkeys(item_ids)]
        if any(item.unreported for item in result.items):
            await database.write(expiry.report, self._now())
        return result

    async def relay(
        self, item_id: str, actor: str, translations: Sequence[copies.Translation] = ()
    ) -> ItemFacts:
        """The item, relayed or awaiting approval. Raises InputError, and the item is then still held."""
        item = await self._database.write(self.triage.relay, self._now(), item_id, actor, translations)
        await self.send_decided()
        item = await self._database.read(items.by_id, item.id)
        if item.state == ItemState.HELD:
            raise InputError(item.reason)
        return item

    async def dismiss(self, item_id: str, actor: str, reason: str = "") -> ItemFacts:
        return await self._database.write(self.triage.dismiss, self._now(), item_id, actor, reason)

    async def send_decided(self) -> None:
        """After a crash, or on two nodes at once, this offers the same alert again, which does no harm."""
        async with self._sending:
            while decided := await self._database.read(in_sending_order):
                for item in decided:
                    await self._send(item)

    async def _send(self, item: ItemFacts) -> None:
        try:
            issued = await self._issue(item)
        except InputError as error:
            await self._conclude(item, ItemState.HELD, str(error))
            return
        if isinstance(issued, Held):
            await self._conclude(item, ItemState.AWAITING_APPROVAL, draft=issued.draft_id)
        elif issued.result in (Result.STORED, Result.DUPLICATE):
            await self._conclude(item, ItemState.RELAYED, alert=issued.id)
        else:
            await self._conclude(
                item, ItemState.HELD, next(f.message for f in issued.findings if f.level == "error")
            )

    async def _issue(self, item: ItemFacts) -> Submission | Held:
        cap = await self._database.read(items.cap_of, item.id)
        if not item.own:
            if item.decided_by:
                checked = await self._issuing.trust.check(
                    cap, certificates=self._certificates.get(item.source, ())
                )
                return await self._issuing.take(checked.waived(), item.decided_by)
            return await self._submit(item, cap)
        copy = copies.copy_of(await asyncio.to_thread(stored_alert, cap), item.own)
        try:
            return await self._issue_copy(item, copy)
        except InputError:
            return await self._issue_copy(item, copies.bare(copy))

    async def _issue_copy(self, item: ItemFacts, copy: Alert) -> Submission | Held:
        if item.decided_by:
            return await self._issuing.issue_own(copy, item.decided_by)
        return await self._submit(item, await asyncio.to_thread(self._issuing.author.write, copy))

    async def _submit(self, item: ItemFacts, cap: bytes) -> Submission:
        """With no approval, since no person had a part. Its signature met the rules when it came."""
        checked = await self._issuing.trust.check(cap, certificates=self._certificates.get(item.source, ()))
        return await self._issuing.send(checked.waived(), health.actor_of(item.source))

    async def follow_drafts(self) -> None:
        """Learn what approvers have decided."""
        for item in await self._database.read(items.in_states, [ItemState.AWAITING_APPROVAL]):
            draft = await self._database.read(drafts.by_public_id, item.draft) if item.draft else None
            if draft and draft.state == DraftState.REJECTED:
                await self._conclude(item, ItemState.HELD, f"It was not approved. {draft.reason}".strip())
            elif draft and draft.state == DraftState.SENT:
                await self._conclude(item, ItemState.RELAYED, alert=draft.alert)

    async def _conclude(self, item: ItemFacts, state: ItemState, reason: str = "", **values: object) -> None:
        await self._database.write(self.triage.conclude, self._now(), item.id, state, reason, **values)
