"""What the smpp tests share: a simulated SMSC and an adapter bound to it."""

from contextlib import asynccontextmanager

import smpp34

from adapters.smpp import SmppAdapter
from adapters.smpp.pdu import Command, frame, take_pdus
from field.simulators.smsc import SimulatedSmsc
from tests.adapters.stand_in import StandInHub
from tests.support import eventually

PHONE = "+94771234567"
SETTINGS = {"host": "127.0.0.1", "system_id": "hub", "password": "secret", "source": "1234"}


@asynccontextmanager
async def simulated(tls=None, **callbacks):
    smsc = SimulatedSmsc("hub", "secret", **callbacks)
    await smsc.start(tls=tls)
    try:
        yield smsc
    finally:
        await smsc.stop()


@asynccontextmanager
async def bound(smsc, hub=None, **settings):
    async with (hub or StandInHub()).running(
        SmppAdapter, **SETTINGS | {"port": smsc.port} | settings
    ) as adapter:
        await healthy(adapter)
        yield adapter


async def healthy(adapter):
    async def check():
        return (await adapter.probe()).healthy

    await eventually(check)


def sent(smsc, command):
    return [pdu for pdu in take_pdus(bytearray(smsc.received)) if pdu.command == command]


def submits(smsc):
    """As an independent codec reads them."""
    return [smpp34.decode(frame(*pdu)) for pdu in sent(smsc, Command.SUBMIT_SM)]
