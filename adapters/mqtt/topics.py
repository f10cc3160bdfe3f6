"""Checks a topic, and names those of an `mqtt` channel that are not a device's address."""

import hmac
from urllib.parse import quote

from broker.channel import Context
from broker.channel.proofs import Prover

_LONGEST = 256  # characters; as much as a station's return can name


def check_topic(topic: str) -> str:
    """One that can be published to. Raises ValueError."""
    if "+" in topic or "#" in topic:
        fault = "it has a wildcard, + or #"
    elif topic.startswith("$"):
        fault = "those that begin with $ are the broker's own"
    elif not 0 < len(topic) <= _LONGEST:
        fault = f"it must have 1 to {_LONGEST} characters"
    elif not topic.replace("\u200d", "").replace("\u200c", "").isprintable():  # Sinhala needs its joiners
        fault = "it has a character that cannot be printed"
    else:
        return topic
    raise ValueError(f'"{topic}" is not a topic such as villages/kalmunai: {fault}')


class Topics:
    """A topic to answer on holds a proof that only the hub can make, so knowing one gives no other."""

    def __init__(self, context: Context, prefix: str | None) -> None:
        prefix = prefix or f"tocsin/{quote(context.channel, safe='')}"
        self.heartbeat = f"{prefix}/heartbeat"
        self.returns = f"{prefix}/return"  # stations publish here, and everyone else below it
        self._prover = Prover(context.key(f"mqtt returns {context.channel}"))

    def of_delivery(self, delivery_id: str) -> str:
        return self._proved("delivery", delivery_id)

    def of_device(self, address: str) -> str:
        return self._proved("device", address)

    def owner(self, topic: str) -> tuple[str, str] | None:
        """`delivery` and its id, or `device` and its address, if this hub made the topic."""
        kind, _, rest = topic.removeprefix(f"{self.returns}/").partition("/")
        name = rest.partition("/")[2]
        return (
            (kind, name) if hmac.compare_digest(topic.encode(), self._proved(kind, name).encode()) else None
        )

    def _proved(self, kind: str, name: str) -> str:
        proof = self._prover.proof_of(f"{kind}/{name}")
        return f"{self.returns}/{kind}/{proof}/{name}"
