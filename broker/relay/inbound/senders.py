"""Decides which of the roster's devices an address speaks for (rule 17).

A device is its channel and address. Only a phone number is the same device across channels.
"""

import re

import sqlalchemy as sa

from broker.settings import Settings
from broker.store.relay import reply_lookup
from broker.store.relay.reply_lookup import DeviceAtAddress

_PHONE_NUMBER = re.compile(r"\+[0-9]+")  # as `phone_number` writes one


def same_device(
    connection: sa.Connection, settings: Settings, address: str, channel: str
) -> list[DeviceAtAddress]:
    """Returns the rostered devices that are this address on this channel, those on the channel first."""
    is_phone = _PHONE_NUMBER.fullmatch(address) and _reaches_phones(settings, channel)
    return [
        device
        for device in reply_lookup.devices_at(connection, address, channel)
        if device.channel == channel or (is_phone and _reaches_phones(settings, device.channel))
    ]


def stations_at(
    connection: sa.Connection, settings: Settings, address: str, channel: str
) -> list[DeviceAtAddress]:
    """Returns the rostered devices with this address whose word may come by a return path on `channel`.

    A station's secret proves its address and not its channel, so it must not pass for a terminal or a siren
    of the same name.
    """
    return [
        device
        for device in reply_lookup.devices_at(connection, address, channel)
        if device.channel == channel or _uses_return_paths(settings, device.channel)
    ]


def _reaches_phones(settings: Settings, name: str) -> bool:
    """Says whether a number on this channel is a person's phone, and not a siren's SIM or a mere name."""
    if name not in settings.channels:
        return False
    abilities = settings.channels[name].abilities
    return abilities.words and not (abilities.broadcast or abilities.named)


def _uses_return_paths(settings: Settings, name: str) -> bool:
    if name not in settings.channels:
        return False
    abilities = settings.channels[name].abilities
    return abilities.stations or abilities.broadcast or not abilities.two_way
