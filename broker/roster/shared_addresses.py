"""Notes an address that two communities or two guardians share, since an answer from it speaks for both."""

from collections.abc import Collection, Iterable, Iterator

from broker.roster.model import Community, Device
from broker.store.roster.roster import fold

_Holder = tuple[Community, Device]


def is_phone_number(address: str) -> bool:
    """Says whether a stored address is a phone number, which alone is one device across channels."""
    return address.startswith("+") and address[1:].isdecimal()


def shared_addresses(
    communities: Iterable[Community], broadcast: Collection[str]
) -> Iterator[tuple[int, str]]:
    """Gives a row and a note for each device of a file whose address someone else has.

    A device with no row is a stored one. `broadcast` names the channels whose addresses are meant for many.
    """
    holders: dict[str | tuple[str, str], _Holder] = {}
    for community in communities:
        for key, device in community.devices.items():
            if device.channel in broadcast:
                continue
            identity = device.address if is_phone_number(device.address) else key
            first = holders.get(identity)
            if first is None or (first[0] is community and not first[1].guardian):
                holders[identity] = community, device
                continue
            other, own = sorted((first, (community, device)), key=lambda holder: holder[1].row or 0)
            if own[1].row and (note := _note(own, other)):
                yield own[1].row, note


def _note(own: _Holder, other: _Holder) -> str | None:
    (community, device), (its_community, its_device) = own, other
    what = f"{device.channel} {device.address}"
    where = "" if its_device.channel == device.channel else f" on {its_device.channel}"
    where += f" (row {its_device.row})" if its_device.row else ""
    if community is not its_community:
        return f'{what} is also a device of "{its_community.name}"{where}'
    if device.guardian and its_device.guardian and fold(device.guardian) != fold(its_device.guardian):
        return f'{what} of "{device.guardian}" is shared with the guardian "{its_device.guardian}"{where}'
    return None
