"""Which messages a terminal shows, and in what order. The hub alone says which warnings stand."""

from collections.abc import Iterable
from dataclasses import replace

from broker.channel import Delivery, Message, Purpose

_NOTES = (Purpose.UNCHANGED, Purpose.NOTICE)


def topic(delivery: Delivery) -> tuple[str, str]:
    """An ally's terminal may hold one incident twice: for itself and for its neighbour."""
    return delivery.message.incident_id, delivery.community


class Board:
    """Holds, for each topic, the messages that stand and perhaps a later note that leaves them unchanged."""

    def __init__(self) -> None:
        self._topics: dict[tuple[str, str], list[Delivery]] = {}

    def has_topic_of(self, delivery: Delivery) -> bool:
        return topic(delivery) in self._topics

    def add(self, delivery: Delivery) -> None:
        """Adds a message. It never takes a warning down: only the hub does, through `reset`."""
        shown = self._topics.setdefault(topic(delivery), [])
        message = delivery.message
        for place, old in enumerate(shown):
            if _identity(old) == _identity(delivery):
                shown[place] = _same_alert_again(old, delivery)
                return
        if message.purpose in _NOTES:
            kept = [old for old in shown if old.message.purpose not in _NOTES]
        else:
            kept = [old for old in shown if old.message.alarm]
        shown[:] = sorted([delivery, *kept], key=_place_in_topic)

    def reset(self, live: Iterable[Delivery]) -> None:
        """The hub's word on what stands, oldest first, overrules the order in which pushes came."""
        before = {_identity(old): old for old in self.deliveries()}
        self._topics = {}
        for delivery in live:
            old = before.get(_identity(delivery))
            self.add(_same_alert_again(old, delivery) if old else delivery)

    def deliveries(self) -> list[Delivery]:
        """Real before drill, and then every warning first: one hazard's all-clear must not hide another.

        The guardian's own village comes before a neighbour's, or they might leave it unwarned. A note stays
        under the warning that it is about.
        """
        ranked: list[tuple[Message, Delivery]] = []
        for shown in reversed(self._topics.values()):  # newest first
            lead = shown[0].message
            for delivery in shown:
                if delivery.message.purpose not in _NOTES:
                    lead = delivery.message
                ranked.append((lead, delivery))
        return [delivery for _, delivery in sorted(ranked, key=lambda pair: _rank(pair[0]))]


def _identity(delivery: Delivery) -> tuple[tuple[str, str], str, Purpose]:
    return topic(delivery), delivery.message.alert_id, delivery.message.purpose


def _place_in_topic(delivery: Delivery) -> tuple[bool, bool, int]:
    message = delivery.message
    return not message.alarm, message.purpose in _NOTES, -message.priority


def _rank(message: Message) -> tuple[bool, bool, bool, int]:
    return message.drill, not message.alarm, message.carry_to is not None, -message.priority


def _same_alert_again(old: Delivery, new: Delivery) -> Delivery:
    """A reminder stays a reminder, and a retry made before an answer does not undo that answer."""
    if old.id == new.id:
        return replace(
            new, acknowledged=old.acknowledged or new.acknowledged, activated=old.activated or new.activated
        )
    if old.message.reminder and not new.message.reminder:
        return replace(old, acknowledged=new.acknowledged, activated=new.activated)
    return new
