"""Every bulletin that the station has taken, which of them stand, and how far each is answered."""

from datetime import datetime, timedelta

from pydantic import BaseModel

from adapters.bulletin import Bulletin
from broker.channel import Purpose, Stage
from field.station.memory import Memory

# Past its own expiry, since a Cancel must outlast the warning that it cancels.
_KEPT = timedelta(days=30)
_NAMESPACE = "bulletins"


class Entry(BaseModel):
    bulletin: Bulletin
    address: str | None  # by which it named this station; None if only its area did
    receipts: list[tuple[str, str]] = []  # each a channel and an address
    stage: Stage = Stage.RECEIVED
    void: bool = False

    def yields_to(self, other: "Entry") -> bool:
        """What the hub says to a station by name overrules what it says to an area."""
        mine, theirs = self.bulletin, other.bulletin
        same = (mine.alert_id, mine.carry_to) == (theirs.alert_id, theirs.carry_to)
        return theirs.replaces(mine) or (same and self.address is None and other.address is not None)


class Ledger:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self.entries = {key: Entry.model_validate(kept) for key, kept in memory.namespace(_NAMESPACE).items()}

    def add(self, bulletin: Bulletin, address: str | None, now: datetime) -> Entry:
        """Takes the place of an entry with the same key, and keeps its answers."""
        for key in [key for key, old in self.entries.items() if old.bulletin.expires < now - _KEPT]:
            del self.entries[key]
            self._memory.put(_NAMESPACE, key, None)
        entry = Entry(bulletin=bulletin, address=address)
        if same := self.entries.pop(bulletin.key, None):
            entry.stage, entry.receipts = same.stage, same.receipts
        entry.void = any(entry.yields_to(other) for other in self.entries.values())
        for old in self.entries.values():
            if not old.void and old.yields_to(entry):
                old.void = True
                self.save(old)
        self.entries[bulletin.key] = entry
        self.save(entry)
        return entry

    def save(self, entry: Entry) -> None:
        self._memory.put(_NAMESPACE, entry.bulletin.key, entry.model_dump(mode="json"))

    def standing(self) -> list[Entry]:
        """Expired or not, in the order that a terminal's board needs for no note to hide a warning."""

        def place(entry: Entry) -> tuple[bool, bool, datetime]:
            return entry.bulletin.purpose is Purpose.UNCHANGED, entry.bulletin.alarm, entry.bulletin.issued

        return sorted((entry for entry in self.entries.values() if not entry.void), key=place)
