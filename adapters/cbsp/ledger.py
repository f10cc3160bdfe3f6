"""What the channel has decided, and what the controller may be holding, kept across restarts."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from adapters.cbsp.planning import Broadcast, Content, Reference, Wanted, plan
from adapters.cbsp.serials import RECENT_SECONDS, Codes, Use
from adapters.cbsp.wire import Cell, Cells
from broker.cap.model import Alert
from broker.channel import Context, Delivery

_KEY = "ledger"


@dataclass
class Entry:
    """A delivery that has been planned, so that a retry takes no new serial numbers."""

    alert_id: str
    expires: float
    awaits_receipt: bool
    follows: list[str]  # the names of alerts that it refers to
    placed: list[Cell]  # its own area, kept only where one of those may yet arrive


def _name(sender: str, identifier: str) -> str:
    return f"{sender},{identifier}"


@dataclass
class Ledger:
    context: Context
    # Expired ones stay for a day, because an all-clear that comes later still goes to their cells.
    broadcasts: list[Broadcast] = field(default_factory=list)
    codes: Codes = field(default_factory=dict)
    entries: dict[str, Entry] = field(default_factory=dict)  # by delivery
    carried: dict[Reference, set[Cell]] = field(default_factory=lambda: defaultdict(set))
    _stored: bytes | None = None
    _saving: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def load(self) -> None:
        self._stored = await self.context.recall(_KEY)
        if self._stored is None:
            return
        stored = json.loads(self._stored)
        self.broadcasts = [
            Broadcast(Content(**said | {"rank": tuple(said["rank"])}), serial, Cells(cells), Cells(heard))
            for said, serial, cells, heard in stored["broadcasts"]
        ]
        self.codes = {(identifier, code): Use(*use) for (identifier, code), use in stored["codes"]}
        self.entries = {name: Entry(**entry) for name, entry in stored["entries"].items()}
        self.carried.update({Reference(*reference): set(cells) for reference, cells in stored["carried"]})

    async def save(self) -> None:
        async with self._saving:
            state = {
                "broadcasts": [
                    (vars(one.content), one.serial, sorted(one.cells), sorted(one.heard))
                    for one in self.broadcasts
                ],
                "codes": list(self.codes.items()),
                "entries": {name: vars(entry) for name, entry in self.entries.items()},
                "carried": [(reference, sorted(cells)) for reference, cells in self.carried.items() if cells],
            }
            if (octets := json.dumps(state, separators=(",", ":")).encode()) != self._stored:
                self._stored = None  # unknown, should this be cancelled
                await self.context.remember(_KEY, octets)
                self._stored = octets

    def of(self, alert_ids: Collection[str]) -> list[Broadcast]:
        return [one for one in self.broadcasts if one.content.alert_id in alert_ids]

    def overtaken(self, alert: Alert) -> Cells:
        """The cells of any follow-up to this alert that arrived before it."""
        name = _name(alert.sender, alert.identifier)
        return Cells().union(*(entry.placed for entry in self.entries.values() if name in entry.follows))

    async def enter(
        self,
        delivery: Delivery,
        earlier: Collection[str],
        wanted: Wanted,
        placed: Cells,
        keep_unchanged: bool,
    ) -> None:
        """One at a time. It changes everything or, if it is cancelled, nothing."""
        now, alert = self.context.now().timestamp(), delivery.message.alert
        planned, self.codes = await asyncio.to_thread(
            plan, self.of(earlier), wanted, self.codes, now, keep_unchanged=keep_unchanged
        )
        oldest = now - RECENT_SECONDS
        others = [one for one in self.broadcasts if one.content.alert_id not in earlier]
        self.broadcasts = [one for one in others + planned if one.content.expires > oldest]
        self.entries = {name: entry for name, entry in self.entries.items() if entry.expires > oldest}
        if keep_unchanged:  # one comes each minute, and the whole ledger is saved each time
            self.entries = {
                name: entry for name, entry in self.entries.items() if entry.alert_id not in earlier
            }
        follows = [
            _name(key.sender, key.identifier) for key in alert.references if key.sender == alert.sender
        ]
        if len(earlier) >= len(follows):
            follows = []
        self.entries[delivery.id] = Entry(
            delivery.message.alert_id,
            delivery.expires.timestamp(),
            bool(wanted.contents),
            follows,
            sorted(placed) if follows else [],
        )
