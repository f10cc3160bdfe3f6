"""What an adapter hears from the far end and reports to the relay."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Receipt:
    """A machine's word that a device got a delivery, or never will."""

    delivery_id: str
    delivered: bool = True
    detail: str = ""


@dataclass(frozen=True)
class PartReceipt:
    """A receipt that names a gateway's id from `Outcome.parts`. It may come before that outcome."""

    spellings: tuple[str, ...]  # the ways the id may have been written, the likeliest first
    address: str | None  # the device, where the receipt names it
    delivered: bool = True
    detail: str = ""


@dataclass(frozen=True)
class Acknowledgment:
    """A person's word that they understood a delivery, and perhaps that the response plan has started."""

    delivery_id: str
    activated: bool = False


@dataclass(frozen=True)
class Reply:
    """Free text from a device. The relay reads it as an acknowledgment or a report from the village."""

    address: str
    text: str


@dataclass(frozen=True)
class Health:
    healthy: bool
    detail: str = ""


Event = Receipt | PartReceipt | Acknowledgment | Reply | Health
