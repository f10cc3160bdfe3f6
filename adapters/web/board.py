"""Which messages a terminal shows, and in what order (rule 9, as one screen sees it)."""

from collections.abc import Iterable
from dataclasses import replace

from broker.channel import Delivery, Purpose


def topic(delivery: Delivery) -> tuple[str, str]:
    """An ally's terminal may hold one incident twice: for itself and for its neighbour."""
    return delivery.message.incident_id, delivery.community


class Board:
    """For each topic, the message that stands, and perhaps a later note that leaves it unchanged."""

    def __init__(self) -> None:
        self._topics: dict[tuple[str, str], list[Delivery]] = {}

    def has_topic_of(self, delivery: Delivery) -> bool:
        return topic(delivery) in self._topics

    def add(self, delivery: Delivery) -> None:
        shown = self._topics.setdefault(topic(delivery), [])
        alerts = [earlier.message.alert_id for earlier in shown]
        if delivery.message.alert_id in alerts:
            place = alerts.index(delivery.message.alert_id)
            shown[place] = _same_alert_again(shown[place], delivery)
        elif delivery.message.purpose is Purpose.UNCHANGED:
            shown[:] = [*(old for old in shown if old.message.purpose is not Purpose.UNCHANGED), delivery]
        else:
            shown[:] = [delivery]

    def reset(self, live: Iterable[Delivery]) -> None:
        """The hub's word on what stands, oldest first, overrules the order in which pushes came."""
        before = {(topic(old), old.message.alert_id): old for old in self.deliveries()}
        self._topics = {}
        for delivery in live:
            old = before.get((topic(delivery), delivery.message.alert_id))
            self.add(_same_alert_again(old, delivery) if old else delivery)

    def deliveries(self) -> list[Delivery]:
        """Real before drill, and then warnings first: one hazard's all-clear must not hide another.

        The guardian's own village comes before a neighbour's, or they might leave it unwarned.
        """

        def rank(shown: list[Delivery]) -> tuple[bool, bool, bool, int]:
            message = shown[0].message
            return message.drill, not message.alarm, message.carry_to is not None, -message.priority

        newest_first = reversed(self._topics.values())
        return [delivery for shown in sorted(newest_first, key=rank) for delivery in shown]


def _same_alert_again(old: Delivery, new: Delivery) -> Delivery:
    """A reminder stays a reminder, and a retry made before an answer does not undo that answer."""
    if old.id == new.id:
        return replace(
            new, acknowledged=old.acknowledged or new.acknowledged, activated=old.activated or new.activated
        )
    if old.message.reminder and not new.message.reminder:
        return replace(old, acknowledged=new.acknowledged, activated=new.activated)
    return new
