"""Says in words what a change does to each community and device, for a preview or the log."""

from collections.abc import Iterator
from typing import NamedTuple

from broker.roster.changes import COMMUNITY_FACTS, DEVICE_FACTS, Changes
from broker.roster.columns import write_geocodes
from broker.roster.model import Community, Device
from broker.roster.stored import Stored


class Difference(NamedTuple):
    change: str  # added, changed or removed
    row: int | None  # in the file
    community: str
    device: str  # empty for the community itself
    detail: str


def differences(changes: Changes, stored: Stored) -> Iterator[Difference]:
    in_use = stored.in_use
    olds = {new: in_use[key] for new, key in changes.ids.items() if key in in_use}
    for new in changes.communities:
        old = olds.get(new)
        yield Difference("changed" if old else "added", new.row, new.name, "", contrast(old, new))
    for new, device in changes.devices:
        key = (device.channel, device.address)
        before = olds[new].devices.get(key) if new in olds else None
        change = "changed" if before else "added"
        yield Difference(change, device.row, new.name, " ".join(key), contrast(before, device))
    for gone in (in_use[key] for key in changes.retired_communities):
        yield Difference("removed", None, gone.name, "", contrast(None, gone))
    retired = set(changes.retired_devices)
    for (owner, channel, address), device_id in stored.device_ids.items():
        if device_id in retired:
            detail = contrast(None, in_use[owner].devices[channel, address])
            yield Difference("removed", None, in_use[owner].name, f"{channel} {address}", detail)


def contrast(old: Community | Device | None, new: Community | Device) -> str:
    """The facts that differ, or with no `old` those that `new` has."""
    after = _facts(new)
    if old is None:
        return ", ".join(f"{name} {value}" for name, value in after.items() if value and name != "name")
    before = _facts(old)
    return "; ".join(
        f"{name} {before[name] or '(blank)'} → {value or '(blank)'}"
        for name, value in after.items()
        if value != before[name]
    )


def cells_of(thing: Community | Device) -> dict[str, str]:
    """As a table or a form holds it, by column."""
    if isinstance(thing, Device):
        return {"channel": thing.channel, "address": thing.address} | _facts(thing)
    facts = _facts(thing)
    return {"community": facts.pop("name")} | facts


def _facts(thing: Community | Device) -> dict[str, str]:
    names = DEVICE_FACTS if isinstance(thing, Device) else (*COMMUNITY_FACTS, "geocodes", "ally")
    return {name: _written(getattr(thing, name)) for name in names}


def _written(value: object) -> str:
    if isinstance(value, frozenset):
        return write_geocodes(value)
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)
