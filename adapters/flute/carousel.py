"""Which packet goes next. No I/O, and no clock: `now` is in seconds from any origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from broker.channel import Delivery

_HEARTBEAT_SHARE = 4  # it takes at most one packet in this many while bulletins are waiting


@dataclass(eq=False)
class Item:
    """The packets of one pass, and how far they have got."""

    packets: Sequence[bytes]
    deliveries: Sequence[Delivery] = ()
    sent: int = 0
    due: float = 0
    listed: bool = False  # the hub has given it as live
    aired: bool = False  # a whole pass has gone out
    outdated: datetime | None = None  # when its bulletins must be made again, by the hub's clock

    @cached_property
    def expires(self) -> datetime:
        return max(delivery.expires for delivery in self.deliveries)

    @property
    def priority(self) -> int:
        return self.deliveries[0].message.priority


class Carousel:
    def __init__(self, repeat_every: float) -> None:
        self.items: list[Item] = []
        self.heartbeat: Item | None = None  # until it has gone out
        self._repeat_every = repeat_every
        self._round: list[Item] = []
        self._since_heartbeat = 0

    def next(self, now: float) -> Item | None:
        """New items pass repeats even in mid-pass. Repeats go in rounds, so that none is starved."""
        self._round = [item for item in self._round if item in self.items] or [
            item for item in self.items if item.aired and item.due <= now
        ]
        waiting = [item for item in self.items if not item.aired] or self._round
        if self.heartbeat and (not waiting or self._since_heartbeat >= _HEARTBEAT_SHARE - 1):
            return self.heartbeat
        return max(waiting, key=lambda item: item.priority, default=None)

    def advance(self, item: Item, now: float) -> None:
        """The item's next packet has gone out."""
        self._since_heartbeat = 0 if item is self.heartbeat else self._since_heartbeat + 1
        item.sent += 1
        if item.sent == len(item.packets):
            item.sent, item.due = 0, now + self._repeat_every
            item.aired = True
            self._round = [other for other in self._round if other is not item]
            if item is self.heartbeat:
                self.heartbeat = None

    def rewind(self) -> None:
        """After a break in the link, in which any part of a pass may have been lost."""
        for item in self.items:
            item.sent, item.due = 0, 0
